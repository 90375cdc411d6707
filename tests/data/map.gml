# Two towns share a name, one link is doubled, and one node is cut off.
graph [
  node [ id 0 label "Newport" Longitude -3.0 Latitude 51.6 ]
  node [ id 1 label "Newport" Longitude -1.3 Latitude 50.7 ]
  node [ id 2 label "Bath &amp; Wells" ]
  node [ id 3 label "Lundy" ]
  edge [ source 0 target 1 ]
  edge [ source 1 target 0 ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 ]
]
