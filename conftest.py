"""Options of hw_tests, which pytest reads only from the top."""


def pytest_addoption(parser):
    parser.addoption(
        "--bench", help="The bench file for hw_tests. Without it they run on the twin."
    )
    parser.addoption("--findings", help="Where hw_tests write their results, as JSON to send in.")
