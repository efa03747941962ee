# The settings of every data set, and all that your own log needs.
name: log
path: null  # your own log or table of counts: a file, a folder or a glob (docs/your-log.md)
prometheus:  # counts from a server, in place of path; a token goes in PAGEMIG_PROMETHEUS_TOKEN
  url: null
  query: null  # such as sum by (region) (increase(requests_total[$period]))
  start: null  # a time, or one relative to now, such as -28d
  end: null  # likewise; null is now
  headers: null  # further HTTP headers, such as {X-Scope-OrgID: team-a} for Mimir
  token_file: null  # a file with a bearer token, which is read again for each query
  timeout: null  # seconds to wait for each reply; null is 30
sites: null  # your site table; or auto, countries, airports or regions to look the names up
hosts: null  # where objects may live: a list of names, or a file; null is every site
serve: null  # a measured table of what a request costs: origins down, hosts across
objects: null  # a table with a column object, and any of D, size and hosts (docs/limits.md)
columns:  # each is found by its usual names; `none` leaves one unused
  time: null
  object: null  # or a list of columns, whose values are joined by /
  site: null
  lat: null
  lon: null
  count: null  # the requests that a row stands for
  placed: null  # where the object really was; priced as the policy `actual`
  op: null  # whether a request reads or writes, for replicas=
  address: null  # in a memory trace, what was accessed (docs/memory.md)
  cpu: null  # and by which CPU
  ignore: null  # columns of any table to leave unused, where a run would stop to ask about them
page_size: 4096  # the bytes of a page in a memory trace, or a size such as 2MiB
read_ops: null  # spellings of a read beside the usual ones, such as [scan]
write_ops: null  # likewise of a write
time_format: null  # dayfirst, monthfirst, s, ms, us, ns, excel or a strptime pattern
timezone: null  # the zone of times that have no offset, such as Europe/Berlin; null is UTC
stamp: null  # start or end: which edge of its period a row's time is
rate: null  # true if the values are requests a second
where: null  # the rows to keep, as {column: value}
decimal: null  # the decimal mark, . or , where a number such as 2,273 could have either
encoding: null  # UTF-8, UTF-16 and Windows-1252 are recognised; name any other
skip_bad_rows: false  # skip and count the rows that cannot be used, instead of stopping
clusters: 32  # how many sites k-means finds for coordinates that come with no table
train_share: 0.6  # the first requests train,
validation_share: 0.1  # the next validate, and the rest test
