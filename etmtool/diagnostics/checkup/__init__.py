"""`etmtool checkup`: the other diagnostics on one study, with a verdict on each."""
