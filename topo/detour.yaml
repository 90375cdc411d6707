# campus.acl does not fit on the direct link. With --max-stretch 1.5 it fits by way of `big`.
switches:
  inside: {capacity: 2}
  outside: {capacity: 2}
  big: {capacity: 20}
hosts:
  campus: {switch: inside, prefixes: [10.0.0.0/22]}
  internet: {switch: outside, prefixes: [0.0.0.0/0]}
links:
  - [inside, outside]
  - [inside, big]
  - [big, outside]
