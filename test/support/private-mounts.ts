// A run that root starts gets a mount namespace of its own, which its workers inherit and which ends with it.
// In there the ordinary account has a name and can reach the checkout, and tests can mount what they like.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { CACHE } from '../../scripts/system-tools.js';
import { ORDINARY_ID, SHARED_GROUP, systemCall } from './accounts';

const CLONE_NEWNS = 0x20000;
/** Homes for a server that will have none below /tmp. */
export const HOMES = join(CACHE, 'homes');

const mount = (...args) => execFileSync('mount', ['--no-mtab', '--no-canonicalize', ...args]);
const cover = (folder) => mount('-t', 'tmpfs', '-o', 'mode=755', 'tmpfs', folder);

/** The outermost folder above `path` that only its owner or group may enter. */
function closedParent(path) {
  const parent = dirname(path);
  if (parent === path) return undefined;
  return closedParent(parent) ?? (fs.statSync(parent).mode & 0o001 ? undefined : parent);
}

/** A Node in root's home, such as nvm's, is copied into the cache with its npm. */
function useReadableNode() {
  if (!closedParent(process.execPath)) return;
  const [from, to] = [dirname(dirname(process.execPath)), join(CACHE, `node-${process.version}`)];
  if (!fs.existsSync(join(to, 'bin/node'))) {
    for (const name of ['lib/node_modules/npm', 'bin/npm'].filter((name) => fs.existsSync(join(from, name))))
      fs.cpSync(join(from, name), join(to, name), { recursive: true, verbatimSymlinks: true });
    fs.cpSync(process.execPath, join(to, 'bin/node'));
  }
  process.execPath = join(to, 'bin/node');
  process.env.PATH = `${join(to, 'bin')}${delimiter}${process.env.PATH}`;
}

/** A closed parent is hidden under an empty folder, in which only the checkout is put back. */
function revealCheckout(checkout) {
  const closed = fs.existsSync(checkout) && closedParent(checkout);
  if (closed) cover(closed);
  if (fs.existsSync(checkout)) return;
  fs.mkdirSync(checkout, { recursive: true });
  // The working folder is still the real one.
  mount('--rbind', '.', checkout);
  process.chdir(checkout);
}

function addLines(file, ...lines) {
  const copy = join('/run', file.replaceAll('/', '-'));
  fs.writeFileSync(copy, [fs.readFileSync(file, 'utf8').trimEnd(), ...lines, ''].join('\n'));
  mount('--bind', copy, file);
}

export function usePrivateMounts() {
  // Each project of the run calls this.
  if (process.env.TEST_HAS_PRIVATE_MOUNTS === fs.readlinkSync('/proc/thread-self/ns/mnt')) return;
  process.umask(0o022);
  fs.mkdirSync(HOMES, { recursive: true });
  fs.chownSync(HOMES, ORDINARY_ID, ORDINARY_ID);
  const closed = closedParent(fs.realpathSync(HOMES));
  if (closed)
    throw new Error(`Only root may enter ${closed}; set SSHDECK_TOOLS to a folder that all can read`);
  const checkout = process.cwd();
  if (!(fs.statSync(checkout).mode & 0o001) || !(fs.statSync('dist/main.cjs').mode & 0o004))
    throw new Error(
      `Tests run as an ordinary account, which cannot read ${checkout}; run "chmod -R go+rX ." there`,
    );
  useReadableNode();

  // This moves only the calling thread, which is the one that starts every worker.
  if (systemCall('int unshare(int)')(CLONE_NEWNS) !== 0)
    throw new Error('Root may not make a mount namespace here; start the tests as an ordinary account');
  mount('--make-rprivate', '/');
  // As root, sshd insists on a folder in /run.
  cover('/run');
  revealCheckout(checkout);
  addLines('/etc/passwd', `ordinary:x:${ORDINARY_ID}:${ORDINARY_ID}::/nonexistent:/bin/sh`);
  addLines('/etc/group', `ordinary:x:${ORDINARY_ID}:`, `shared:x:${SHARED_GROUP}:ordinary`);
  process.env.TEST_HAS_PRIVATE_MOUNTS = fs.readlinkSync('/proc/thread-self/ns/mnt');
}
