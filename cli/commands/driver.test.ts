import { Command } from 'commander';
import { expect, test } from 'vitest';
import { define } from './driver.ts';

function parse(...args) {
  const command = new Command().exitOverride().configureOutput({ writeErr() {} });
  define(command);
  return command
    .action(() => {})
    .parse(args, { from: 'user' })
    .opts();
}

test('sizes are Kubernetes quantities, and an endpoint is a path with or without unix://', () => {
  const flags = ['--store-budget', '1.5G', '--writable-limit', '64Mi', '--endpoint'];
  for (const endpoint of ['unix:///run/csi.sock', 'unix:/run/csi.sock', '/run/csi.sock']) {
    expect(parse(...flags, endpoint)).toMatchObject({
      storeBudget: 1.5e9,
      writableLimit: 2 ** 26,
      endpoint: '/run/csi.sock',
    });
  }
});

test('prefetching is spread out in a cluster, and with catalog files only on request', () => {
  const spreads = [[], ['-c', 'a.yaml'], ['-c', 'a.yaml', '--prefetch-spread', '5s']].map(
    (args) => parse(...args).prefetchSpread,
  );
  expect(spreads).toEqual([60_000, 0, 5000]);
});

test.each([
  ['--store-budget 10GB', 'such as 500Mi'],
  ['--store-budget 0', 'above zero'],
  ['--writable-limit 1Mi', '16Mi or more'],
  ['--endpoint tcp://localhost:1', 'unix://'],
  ['--driver-name ../escape', 'domain name'],
  ['--node-label gpu', 'KEY=VALUE'],
  ['-c a.yaml --startup-taint starting', 'cannot be used with'],
])('%s is refused with what to write', (args, advice) => {
  expect(() => parse(...args.split(' '))).toThrow(advice);
});
