<!-- Two sub-jobs that find each other. From this folder: wsgram run -f pair.xml -d "$PWD"
     On separate machines, set PEER_HOST in each sub-job to a name that the other can reach. -->
<multiJob>
  <executable>python3</executable>
  <argument>peer.py</argument>
  <job/>
  <job/>
</multiJob>
