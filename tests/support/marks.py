"""What the markers do, and the option that turns a skipped test into a failure."""

import pytest

from pysae.engines import cmdstan


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail a test that would be skipped.")


# Before pytest deselects by marker, and before xdist reads the groups.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    status = cmdstan.status()
    for item in items:
        if item.get_closest_marker("cmdstan"):
            item.add_marker(pytest.mark.slow)
            # Builds take turns, so a second worker would only wait.
            item.add_marker(pytest.mark.xdist_group("cmdstan"))
            item.add_marker(pytest.mark.skipif(not status.is_ready, reason=status.detail))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _failed_if_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _failed_if_skipped((yield), collector.config)


def _failed_if_skipped(report, config):
    if report.skipped and config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped. {report.longrepr[2]}"
    return report
