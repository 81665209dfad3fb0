# Use with `dcca tune ... --cluster deploy/slurm.yaml`, from a node that can submit jobs.
kind: slurm

workers: 8          # jobs, each with one worker process
threads: 4          # cores of each; they share one cached copy of the data
memory: 4GB         # of each
walltime: 4h        # a job that runs out of time is replaced
timeout: 30m        # give up after this long without any worker

# queue: normal
# account: my-lab
# interface: ib0    # the network that login and compute nodes share; set it if jobs run but never connect
# directives: ["--qos=long"]      # more #SBATCH lines; they and the keys above beat SBATCH_* variables
# setup: ["module load python"]   # shell lines, run before the worker starts
# python: /shared/venv/bin/python # default: the Python that runs dcca

log_directory: dcca-logs  # must be on a shared file system; it also holds the run's certificates
driver_memory: 4GB        # of the job that `dcca cluster render` writes
# dashboard: "127.0.0.1:8787"     # off by default; reach it through an SSH tunnel
