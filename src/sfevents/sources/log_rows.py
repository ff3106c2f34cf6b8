"""Where the pickles of version 0.1.0 look for the class of a log file's rows."""

from sfevents.records.event import LogFileEvent as LogFileEvent
