import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_LEASE, type Lease, leasePath } from '../../manager/leader-election.ts';
import { type Finding, ok, problem, RESTORE } from './finding.ts';
import type { Installation } from './installation.ts';

// A leader renews more often than this.
const RENEWAL_MS = 3000;

export const checkManager = (installation: Installation): Promise<Finding[]> =>
  Promise.all([installation.checkReplicas('manager'), checkLease(installation)]);

async function checkLease(installation: Installation): Promise<Finding> {
  const { api, namespace } = installation;
  const name = (await installation.flag('manager', '--lease')) ?? DEFAULT_LEASE;
  const read = () => api.find<Lease>(leasePath({ namespace, name }));
  const lease = await read();
  if (!lease) return problem(`the Lease ${namespace}/${name} is missing`, RESTORE);

  const { holderIdentity, renewTime = '', leaseDurationSeconds = 0 } = lease.spec ?? {};
  // This machine's clock may be off, so a Lease that looks old gets the chance to move.
  const isRenewed = async () =>
    Math.abs(Date.now() - Date.parse(renewTime)) < leaseDurationSeconds * 1000 ||
    (await sleep(RENEWAL_MS).then(read))?.spec?.renewTime !== renewTime;
  if (holderIdentity && (await isRenewed())) return ok(`${holderIdentity.split('_')[0]} is the leader`);
  return problem('no replica holds the Lease, so new tools are not pinned', installation.readLog('manager'));
}
