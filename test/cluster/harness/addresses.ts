// Each cluster has a network of its own, so all of them can use the same addresses.
export const NODE_NAME = 'node';
export const NODE_ADDRESS = '10.200.0.1';
export const POD_CIDR = '10.201.0.0/16';
export const SERVICE_CIDR = '10.202.0.0/16';
export const KUBERNETES_SERVICE = '10.202.0.1';
export const API_SERVER = `https://${NODE_ADDRESS}:6443`;

/** Plain HTTP. It also stands in for Docker Hub. */
export const REGISTRY = `${NODE_ADDRESS}:5000`;
/** Plain HTTP, and asks for `REGISTRY_LOGIN`. */
export const PRIVATE_REGISTRY = `${NODE_ADDRESS}:5001`;
export const REGISTRY_LOGIN = { username: 'tester', password: 'open-sesame' };

export const IMAGES = {
  /** Bare Debian, with bash and no Java. */
  debian: `${REGISTRY}/library/debian:bookworm-slim`,
  busybox: `${REGISTRY}/library/busybox:latest`,
  /** No files at all. */
  empty: `${REGISTRY}/library/empty:latest`,
};
