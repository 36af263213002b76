# Five machines, as in docs/operations.md. Every node gets this same file; docs/config.md has its keys.

store: /mnt/kiln/store
# or a bucket:
# store: {endpoint: "https://s3.example.com", bucket: kiln, credentials: s3-keys}

data: /var/lib/kiln
certs: certs

settings:
  memory: 2GiB
  block_cache: 2GiB

nodes:
  - {name: lock-1, role: lock, address: "10.0.0.1:7010", raft_address: "10.0.0.1:7011", http: "10.0.0.1:7019"}
  - {name: lock-2, role: lock, address: "10.0.0.2:7010", raft_address: "10.0.0.2:7011", http: "10.0.0.2:7019"}
  - {name: lock-3, role: lock, address: "10.0.0.3:7010", raft_address: "10.0.0.3:7011", http: "10.0.0.3:7019"}
  - {name: master-1, role: master, address: "10.0.0.1:7020", http: "10.0.0.1:7029"}
  - {name: master-2, role: master, address: "10.0.0.2:7020", http: "10.0.0.2:7029"}
  - {name: tablet-1, role: tablet, address: "10.0.0.3:7030", http: "10.0.0.3:7039"}
  - {name: tablet-2, role: tablet, address: "10.0.0.4:7030", http: "10.0.0.4:7039"}
  - {name: tablet-3, role: tablet, address: "10.0.0.5:7030", http: "10.0.0.5:7039"}
  - {name: gateway-1, role: gateway, address: "10.0.0.4:8086", http: "10.0.0.4:7049"}
  - {name: gateway-2, role: gateway, address: "10.0.0.5:8086", http: "10.0.0.5:7049"}
