"""Each of DuckDB's units of time has a length in microseconds."""

from gammatwo.schema.timestamps import HOUR

SECOND, MINUTE, DAY = HOUR // 3600, HOUR // 60, 24 * HOUR
_SPELLINGS = {
    1: "microsecond microseconds us usec usecs usecond useconds epoch julian jd",
    1000: "millisecond milliseconds ms msec msecs msecond mseconds",
    SECOND: "second seconds s sec secs",
    MINUTE: "minute minutes m min mins",
    HOUR: "hour hours h hr hrs",
    DAY: "day days d dayofmonth dow dayofweek weekday isodow dayofweekiso doy dayofyear week weeks "
    "w weekofyear yearweek month months mon mons quarter quarters year years y yr yrs isoyear "
    "decade decades dec decs century centuries cent c millennium millennia mil mils era",
}
# A unit that is longer than a day begins at a midnight, so it is listed as a day.
MICROSECONDS_IN = {name: length for length, names in _SPELLINGS.items() for name in names.split()}
