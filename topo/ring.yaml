# The smallest useful topology. With no hosts named, each switch gets one, and a third of IPv4.
switches: [s1, s2, s3]
links:
  - [s1, s2]
  - [s2, s3]
  - [s3, s1]
