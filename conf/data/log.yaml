# The settings of every data set, and all that your own log needs.
name: log
path: null  # your own log: CSV, TSV, JSON Lines, Parquet or a list; gzipped or not; a glob too
sites: null  # your site table: a matrix, coordinates, links, or the output of numactl --hardware
columns:  # each is found by its usual names; `none` leaves one unused
  time: null
  object: null
  site: null
  lat: null
  lon: null
  placed: null  # where the object really was; priced as the policy `actual`
time_format: null  # dayfirst, monthfirst, s, ms, us, ns, excel or a strptime pattern
encoding: null  # UTF-8, UTF-16 and Windows-1252 are recognised; name any other
skip_bad_rows: false  # skip and count the rows that cannot be used, instead of stopping
clusters: 32  # how many sites k-means finds for coordinates that come with no table
train_share: 0.6  # the first requests train,
validation_share: 0.1  # the next validate, and the rest test
