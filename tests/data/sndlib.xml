<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes>
   <node id="north"><coordinates><x>1.5</x><y>50</y></coordinates></node>
   <node id="south"/>
  </nodes>
  <links>
   <link id="l1">
    <source>north</source><target>south</target>
    <preInstalledModule><capacity>8.0</capacity></preInstalledModule>
    <additionalModules><addModule><capacity>40.0</capacity></addModule></additionalModules>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="d1"><source>south</source><target>north</target><demandValue>10.5</demandValue></demand>
 </demands>
</network>
