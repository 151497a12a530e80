"""From a file, or from arrays, to a screened `Dump`."""
