// Where a node's directory keeps its identity. The names are those of Python Tahoe-LAFS.

export const IDENTITY_FILES = {
  certificate: "private/node.pem",
  tubId: "my_nodeid",
  nodeKey: "private/node.privkey",
  publicKey: "node.pubkey",
  leaseSecret: "private/secret",
  convergence: "private/convergence",
  storageFurl: "private/storage.furl",
  helperFurl: "private/helper.furl",
  seed: "permutation-seed",
} as const;

export function furlFileOf(service: string): string {
  return `private/${service}.furl`;
}
