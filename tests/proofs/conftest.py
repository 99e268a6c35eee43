def pytest_terminal_summary(terminalreporter):
    """Lists how much each proof covered."""
    reports = terminalreporter.getreports("passed") + terminalreporter.getreports("failed")
    lines = [text for report in reports for key, text in report.user_properties if key == "proved"]
    for line in sorted(lines):
        terminalreporter.write_line(line)
