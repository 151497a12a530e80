"""`etmtool compare`: is a trial better than its control?"""
