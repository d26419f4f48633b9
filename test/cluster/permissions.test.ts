import { beforeAll, expect, test } from 'vitest';
import { GROUP } from '../../catalog/names.ts';
import { RELEASE } from './harness/cluster.ts';
import { cluster } from './harness/shared.ts';

const server = (component) => `system:serviceaccount:${RELEASE}:${RELEASE}-${component}`;

async function may(user, verb, path, namespace) {
  const [resource, subresource] = path.split('/');
  const group = resource.endsWith('catalogs') ? GROUP : '';
  const { status } = await cluster.create('/apis/authorization.k8s.io/v1/subjectaccessreviews', {
    spec: {
      user,
      groups: ['system:authenticated'],
      resourceAttributes: { verb, group, resource, subresource, namespace },
    },
  });
  return status.allowed;
}

let team;
beforeAll(async () => {
  team = await cluster.namespace('team');
  for (const role of ['view', 'admin']) {
    await cluster.create(`/apis/rbac.authorization.k8s.io/v1/namespaces/${team}/rolebindings`, {
      metadata: { name: role },
      roleRef: { kind: 'ClusterRole', name: role },
      subjects: [{ kind: 'User', name: role }],
    });
  }
  return () => cluster.deleteNamespace(team);
});

test("a namespace's admin edits its catalogs, but never their pins", async () => {
  await expect.poll(() => may('admin', 'create', 'softwarecatalogs', team), { timeout: 30_000 }).toBe(true);
  expect(await may('admin', 'update', 'softwarecatalogs/status', team)).toBe(false);
  expect(await may('admin', 'patch', 'softwarecatalogs/status', team)).toBe(false);
  expect(await may('admin', 'create', 'softwarecatalogs', 'default')).toBe(false);
  expect(await may('admin', 'create', 'clustersoftwarecatalogs')).toBe(false);
});

test("a viewer reads the namespace's catalogs and the cluster's", async () => {
  await expect.poll(() => may('view', 'list', 'softwarecatalogs', team), { timeout: 30_000 }).toBe(true);
  expect(await may('view', 'list', 'clustersoftwarecatalogs')).toBe(true);
  expect(await may('view', 'update', 'softwarecatalogs', team)).toBe(false);
});

test.each(['webhook', 'manager', 'driver'])("the %s reads no tenant's Secret and changes no catalog", async (name) => {
  expect(await may(server(name), 'watch', 'softwarecatalogs')).toBe(true);
  expect(await may(server(name), 'get', 'secrets', team)).toBe(false);
  expect(await may(server(name), 'list', 'secrets', RELEASE)).toBe(false);
  expect(await may(server(name), 'update', 'clustersoftwarecatalogs')).toBe(false);
  expect(await may(server(name), 'update', 'clustersoftwarecatalogs/status')).toBe(name === 'manager');
  expect(await may(server(name), 'patch', 'nodes')).toBe(false);
});
