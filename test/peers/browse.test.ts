import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { browse, clusterWith, listingIn } from '../support/browse.ts';
import { resource, tool } from '../support/catalogs.ts';
import { katalogos } from '../support/command.ts';
import { scratch } from '../support/scratch.ts';

const load = async (url) => listingIn(await (await fetch(url)).text());
const names = ({ catalogs }) => catalogs.map(({ name }) => name);

const jdk = tool('jdk/17', {
  image: 'PRIVATE/jdk',
  subPath: 'PRIVATE',
  env: { LICENCE: 'PRIVATE' },
  test: ['PRIVATE'],
});
const ant = tool('ant/1', { description: '</script><!--' });
const CATALOGS = [
  resource([jdk, ant, tool('bad/1', { env: { 'PRIVATE NAME': '' } })], {
    pullSecret: 'private',
    nodeSelector: { pool: 'PRIVATE' },
    status: {
      tools: [
        { name: 'jdk', version: '17', image: jdk.image, ready: true, digest: `sha256:${'0'.repeat(64)}` },
        {
          name: 'ant',
          version: '1',
          image: ant.image,
          ready: false,
          reason: 'Unauthorized',
          message: 'Secret private',
        },
      ],
    },
  }),
  resource([tool('own/1')], { name: 'ours', namespace: 'team' }),
  resource([tool('private/1')], { name: 'theirs', namespace: 'private' }),
];
const PODS = [
  ['team', 'jdk/17'],
  ['private', 'jdk/17'],
];

test('a static site tells nothing of the installation, and has a namespace only if it is named', async () => {
  const { server, flags } = await clusterWith(CATALOGS, PODS);
  const cwd = scratch({ 'site/CNAME': 'kept' });
  const write = async (...more) => {
    expect(await katalogos(['browse', ...flags, '--out', 'site', ...more], { cwd })).toMatchObject({
      code: 0,
      stdout: 'site/index.html\n',
    });
    return readFileSync(`${cwd}/site/index.html`, 'utf8');
  };
  expect(names(listingIn(await write()))).toEqual(['tools']);

  const page = await write('-n', 'team');
  expect(page).not.toMatch(/private|registry\.example|sha256/i);
  expect(listingIn(page).catalogs).toMatchObject([
    {
      tools: [
        { name: 'jdk' },
        { description: ant.description, problem: expect.stringMatching(/^Unauthorized/) },
        { name: 'bad' },
      ],
    },
    { name: 'ours' },
  ]);
  expect(server.count('/pods')).toBe(0);
  expect(readdirSync(`${cwd}/site`)).toEqual(['CNAME', 'index.html', 'katalogos.css', 'katalogos.js']);
});

test("another site's page is not replaced", async () => {
  const cwd = scratch({ 'c.json': JSON.stringify(resource([ant])), 'index.html': 'mine' });
  const { code, stderr } = await katalogos(['browse', '-c', 'c.json', '--out', '.'], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringContaining("index.html is another site's page")]);
  expect([readdirSync(cwd), readFileSync(`${cwd}/index.html`, 'utf8')]).toEqual([['c.json', 'index.html'], 'mine']);
});

test('from a cluster, the page counts the pods that the user may list, and only reads', async () => {
  const { server, flags } = await clusterWith(CATALOGS, PODS);
  const url = await browse(flags);
  expect((await fetch(new URL('/', url))).status).toBe(404);
  const seen = async () => {
    const listing = await load(url);
    return [names(listing), listing.catalogs[0].tools[0].users?.pods, listing.census];
  };
  const both = ['tools', 'ours'];
  expect(await seen()).toEqual([both, { team: 1, private: 1 }, 'Pods are counted in all namespaces.']);
  server.fault({ match: 'GET /api/v1/pods', status: 403, message: 'forbidden' });
  expect(await seen()).toEqual([both, { team: 1 }, 'Pods are counted in namespace team only.']);
  server.fault({ match: '/pods', status: 403, message: 'forbidden' });
  expect(await seen()).toEqual([both, undefined, 'Pods are not counted: forbidden']);
  expect(server.count('^(?!GET )')).toBe(0);
});

test('from files, a reload shows an edit', async () => {
  const cwd = scratch({ 'c.json': JSON.stringify(resource([ant])) });
  const url = await browse(['-c', 'c.json'], { cwd });
  expect(names(await load(url))).toEqual(['tools']);
  writeFileSync(`${cwd}/c.json`, JSON.stringify(resource([ant], { name: 'edited' })));
  expect(names(await load(url))).toEqual(['edited']);
});
