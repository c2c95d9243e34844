# yaml-language-server: $schema=../../docs/grid.schema.json
# An introducer, three servers and a gateway. Any one server can be lost.
version: 1

directories: [work]

defaults:
  all:
    client:
      shares.needed: 2
      shares.happy: 3
      shares.total: 4
  servers:
    storage:
      reserved_space: 100M

introducers:
  intro: { host: intro.example.org, port: 8097 }

servers:
  s1: { host: s1.example.org, port: 8098 }
  s2: { host: s2.example.org, port: 8098 }
  s3:
    host: s3.example.org
    port: 8098
    storage:
      storage_dir: shares-disk

gateways:
  office:
    aliases: { tahoe: { directory: work } }
    node:
      nickname: The office gateway
      web.port: tcp:3456:interface=127.0.0.1
