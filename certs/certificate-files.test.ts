import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../test/support/eventually.ts';
import { scratch } from '../test/support/scratch.ts';
import { testTelemetry } from '../test/support/telemetry.ts';
import { followCertificateFiles } from './certificate-files.ts';
import { expiryOf, reportExpiry } from './certificate-source.ts';
import { issue } from './issue.ts';

test('a renewal is served once both of its halves are there', async () => {
  const [old, renewed] = await Promise.all([issue(), issue(undefined, 2 * 86_400_000)]);
  const folder = scratch({ cert: old.cert, key: old.key });
  const telemetry = testTelemetry();
  const source = await followCertificateFiles(join(folder, 'cert'), join(folder, 'key'), telemetry.log);
  onTestFinished(() => source.close());
  reportExpiry(source, telemetry);

  writeFileSync(join(folder, 'cert'), renewed.cert);
  await eventually(() => expect(telemetry.lines.at(-1).err.message).toMatch(/the key belongs to another certificate/));
  expect(source.current()).toEqual({ cert: old.cert, key: old.key });
  writeFileSync(join(folder, 'key'), renewed.key);
  await eventually(() => expect(source.current()).toEqual({ cert: renewed.cert, key: renewed.key }));
  expect(await telemetry.metric('katalogos_certificate_expiry_timestamp_seconds')).toBe(expiryOf(renewed.cert) / 1000);
});

test('empty files are refused by name', async () => {
  const folder = scratch({ cert: '', key: '' });
  const opening = followCertificateFiles(join(folder, 'cert'), join(folder, 'key'), testTelemetry().log);
  await expect(opening).rejects.toThrow(`${folder}/cert and ${folder}/key are not a PEM certificate and its key`);
});
