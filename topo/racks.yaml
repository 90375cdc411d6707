# Machine-to-machine traffic in a small leaf and spine. See racks.csv.
switches:
  leaf1: {capacity: 1}
  leaf2: {capacity: 1}
  leaf3: {capacity: 1}
  spine: {capacity: 1}
hosts:
  web: {switch: leaf1, prefixes: [10.1.0.0/24]}
  app: {switch: leaf2, prefixes: [10.2.0.0/24]}
  db: {switch: leaf3, prefixes: [10.3.0.0/24]}
links:
  - [leaf1, spine]
  - [leaf2, spine]
  - [leaf3, spine]
controller: spine
