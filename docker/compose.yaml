# A front Gadgetron that spreads slices over two workers, for the chain mcjpdal_distributed.xml.
name: mcjpdal

# A chain can reach a gadget only on its own loopback, and passes it no settings: add --set here.
x-gadget: &gadget
  image: mcjpdal-gadgetron
  entrypoint: [/opt/conda/envs/gadgetron/bin/mcjpdal, serve, --gadget]
  init: true
  restart: unless-stopped

services:
  front:
    image: mcjpdal-gadgetron
    environment:
      GADGETRON_REMOTE_WORKER_COMMAND: python /etc/mcjpdal/live_workers.py /etc/mcjpdal/workers.json
    volumes: [".:/etc/mcjpdal:ro"]
    ports: ["127.0.0.1:9002:9002"]  # the protocol has no authentication
    depends_on: [gadget1, gadget2]
  worker1:
    image: mcjpdal-gadgetron
  worker2:
    image: mcjpdal-gadgetron
  gadget0:
    <<: *gadget
    network_mode: service:front
  gadget1:
    <<: *gadget
    network_mode: service:worker1
  gadget2:
    <<: *gadget
    network_mode: service:worker2
