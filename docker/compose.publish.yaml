# Lets clients on other hosts join. The ports stay on loopback unless AIRCOMP_BIND names an address.
services:
  emulator:
    ports: ["${AIRCOMP_BIND:-127.0.0.1}:7070:7070"]
  superlink:
    ports: ["${AIRCOMP_BIND:-127.0.0.1}:9093:9093"]
