# Credentials for stores on S3. Fill in a copy that stays out of version control.
apiVersion: v1
kind: Secret
metadata:
  name: dcca-s3
  namespace: dcca
stringData:
  AWS_ACCESS_KEY_ID: replace-me
  AWS_SECRET_ACCESS_KEY: replace-me
