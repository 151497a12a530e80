"""Read a file, or arrays in memory, into a screened `Dump`."""
