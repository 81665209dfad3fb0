import pytest

import dcca
from tests.reporting.browser import browse
from tests.reporting.conftest import ODD

SHOWN = "Array.from(document.querySelectorAll('.searchable tbody tr')).filter(row => row.offsetParent)"


def test_in_a_browser(odd, tmp_path):
    url = dcca.report(odd, tmp_path / "report.html").as_uri()
    with browse(tmp_path / "profile") as page:
        page.visit(url)

        def choose(control, value):
            page.evaluate(
                f"{{const c = document.getElementById('{control}');"
                f"c.value = '{value}'; c.dispatchEvent(new Event('input'))}}"
            )
            return page.evaluate(f"{SHOWN}.map(row => [row.dataset.chromosome, row.textContent])")

        assert {chromosome for chromosome, _ in choose("chromosome", "")} == {"1", "MT", "<i>$x_$"}
        assert {chromosome for chromosome, _ in choose("chromosome", "1")} == {"1"}
        ((_, found),) = choose("search", "HACKED")
        assert ODD[0] in found
        assert page.evaluate("[window.hacked, document.scripts.length, document.querySelector('b, i')]") == [
            None,
            1,
            None,
        ]
        assert page.evaluate("Array.from(document.images, image => image.naturalWidth > 0)") == [True] * 3
    trouble = ("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded")
    assert [event for event in page.events if event["method"] in trouble] == []
    requests = [
        event["params"]["request"]["url"]
        for event in page.events
        if event["method"] == "Network.requestWillBeSent"
    ]
    assert [request for request in requests if not request.startswith("data:")] == [url]


def test_contents_and_force(odd, tmp_path):
    page = dcca.report(odd, tmp_path / "report.html").read_text()
    assert f"correlation of {odd['correlation'].item():.3f}" in page
    assert "&lt;script&gt;window.hacked=1&lt;/script&gt;0" in page  # the sample that was left out
    assert dcca.__version__ in page
    with pytest.raises(dcca.DccaError, match="already exists"):
        dcca.report(odd, tmp_path / "report.html")
