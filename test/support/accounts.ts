// Who the tests run as. A run that root starts becomes an ordinary account, and keeps root only as its saved
// user id: that gives it no rights until a test asks for them, and the programs that it starts do not inherit it.
import { accessSync, constants } from 'node:fs';
import { createRequire } from 'node:module';
import { needFuse, skipIfQuick, skipTest } from './tools';

/** The ordinary account's user id and group id. */
export const ORDINARY_ID = 54321;
/** A further group that it is in. */
export const SHARED_GROUP = 54322;
/** A user that it is not, and a group that it is not in. */
export const STRANGER_ID = 54323;

export const STARTED_BY_ROOT = process.getuid() === 0;

/** Node has no call for these. It is loaded only for root, since the package is an optional one. */
export const systemCall = (declaration) =>
  createRequire(import.meta.url)('koffi')
    .load('libc.so.6')
    .func(declaration);

let libc = null;
let hasAskedForRoot = false;

/** Node has its own calls for groups, but a distribution's Node, such as Debian 13's, may have them disabled. */
function identityCalls() {
  libc ??= {
    setresuid: systemCall('int setresuid(uint32_t, uint32_t, uint32_t)'),
    setgid: systemCall('int setgid(uint32_t)'),
    setgroups: systemCall('int setgroups(size_t, const uint32_t *)'),
  };
  return libc;
}

function setUser(id) {
  if (identityCalls().setresuid(id, id, 0) !== 0) throw new Error(`Could not become user ${id}`);
}

/** The first is the primary group. */
function setGroups(...ids) {
  const { setgid, setgroups } = identityCalls();
  if (setgroups(ids.length, ids) !== 0 || setgid(ids[0]) !== 0)
    throw new Error(`Could not join groups ${ids}`);
}

export function dropRoot() {
  if (process.getuid() !== 0) return;
  setGroups(ORDINARY_ID, SHARED_GROUP);
  setUser(ORDINARY_ID);
}

export function regainRoot() {
  if (!STARTED_BY_ROOT) return;
  setUser(0);
  setGroups(0);
}

/** Makes the rest of this test root, with all that it starts. Call it before making a sandbox. */
export function becomeRoot(reason) {
  skipIfQuick();
  if (!STARTED_BY_ROOT) skipTest(`${reason} takes root`);
  hasAskedForRoot = true;
  regainRoot();
}

/** Does one step of a test as root, and returns its result. The step must not be asynchronous. */
export function asRoot(reason, step) {
  const wasRoot = process.getuid() === 0;
  becomeRoot(reason);
  try {
    const result = step();
    if (result instanceof Promise) throw new Error('asRoot cannot wait: all else would be root meanwhile');
    return result;
  } finally {
    if (!wasRoot) dropRoot();
  }
}

/** The unpacked fusermount3 is not set-user-id, so root mounts for itself. Other accounts use the machine's own. */
export function allowFuseMounts() {
  const device = needFuse();
  if (STARTED_BY_ROOT) return becomeRoot('mounting with FUSE');
  try {
    accessSync(device, constants.W_OK);
  } catch {
    skipTest('this account has no access to /dev/fuse');
  }
}

/** Only root can clear away what root has made. */
export function prepareCleanUp() {
  if (hasAskedForRoot) regainRoot();
  hasAskedForRoot = false;
}
