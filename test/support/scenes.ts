// What only root can prepare. After each of these the test, sshdeck and sshd are the ordinary account still.
import { execFileSync } from 'node:child_process';
import { closeSync, lchownSync, openSync } from 'node:fs';
import { asRoot, ORDINARY_ID, STRANGER_ID } from './accounts';
import { need, needFuse } from './tools';

export function giveAway(box, name, user = STRANGER_ID, group = STRANGER_ID) {
  asRoot('giving a file away', () => lchownSync(box.path(name), user, group));
  return box.path(name);
}

function unmountAtEnd(box, point) {
  // The test may have unmounted it already.
  box.cleanups.push(() => box.run('umount', ['--lazy', '--no-canonicalize', point]));
  return point;
}

/** Mounts a disk that the ordinary account owns. `options` are those of tmpfs, such as `size=1m,nr_inodes=2`. */
export function smallDisk(box, options, name = 'remote/disk') {
  const point = box.folder(name);
  const all = `uid=${ORDINARY_ID},gid=${ORDINARY_ID},mode=755,${options}`;
  asRoot('mounting a disk', () => box.tool('mount', '-t', 'tmpfs', '-o', all, 'tmpfs', point));
  return unmountAtEnd(box, point);
}

/** A FUSE mount whose program has gone, so that every access fails with ENOTCONN. */
export function deadMount(box, name) {
  const point = box.folder(name);
  const options = `fd=3,rootmode=40000,user_id=${ORDINARY_ID},group_id=${ORDINARY_ID},allow_other`;
  asRoot('mounting with FUSE', () => {
    const device = openSync(needFuse(), 'r+');
    try {
      execFileSync(need('mount'), ['--internal-only', '-t', 'fuse', '-o', options, 'dead', point], {
        stdio: ['ignore', 'pipe', 'pipe', device],
      });
    } finally {
      closeSync(device);
    }
  });
  return unmountAtEnd(box, point);
}

export function setLabel(box, name, label) {
  asRoot('setting a security label', () =>
    box.tool('setfattr', '-h', '-n', 'security.selinux', '-v', label, box.path(name)),
  );
}
