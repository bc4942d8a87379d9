// What a server does on a login that has been lost. The server may learn of the loss only hours later.
import { statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { descendantsOf, digest, isAlive, MIB, noise, snapshot, until } from '../support';
import { busyBox, replacing, withShell } from '../support/server-tools';

/** Loses the link in mid-upload, unknown to the server, and runs the command again. Gives what ends the old login. */
async function finishOnAnotherLink({ box, sshd, relay }, args) {
  relay.stallAfter(1.3 * MIB);
  const running = box.launch(args);
  await until(() => relay.isStalled);
  relay.silence();
  relay.budget = Number.POSITIVE_INFINITY;
  running.stop();
  await running.ended;
  const oldLogin = descendantsOf(sshd.process.child.pid);
  expect(await box.sshdeck(...args)).toMatchObject({ status: 0 });
  return () => {
    relay.cut();
    return until(() => !oldLogin.some(isAlive));
  };
}

test('half a stream is not unpacked when its login ends', async () => {
  const host = await withShell();
  const { box } = host;
  for (let index = 0; index < 600; index++) box.write(`home/tree/f${index}`, noise(6000, index));
  const endOldLogin = await finishOnAnotherLink(host, ['put', '-r', 'tree', 'web:']);
  await endOldLogin();
  expect(snapshot(box.path('remote/tree'))).toEqual(snapshot(box.path('home/tree')));
});

test.for([
  ['BusyBox', (box) => `PATH=${busyBox(box)}`],
  ["a dd like BSD's", (box) => replacing(box, 'dd', 'case "$*" in *iflag*) exit 1; esac; exec $real "$@"')],
])(
  'with %s and no SFTP, half a write does not land in a file that has changed since',
  async ([, profile]) => {
    const host = await withShell(profile, { sftp: false });
    const { box } = host;
    box.write('home/file', noise(2 * MIB));
    const endOldLogin = await finishOnAnotherLink(host, ['put', '--inplace', 'file', 'web:']);
    writeFileSync(box.path('remote/file'), 'edited');
    await endOldLogin();
    expect(statSync(box.path('remote/file')).size).toBe('edited'.length);
  },
);

test("with no SFTP, a killed run's late writes do not get into the next version of the file", async () => {
  const { box, sshd, relay } = await withShell(undefined, { sftp: false });
  box.write('home/file', Buffer.alloc(4 * MIB, 'old'));
  relay.freezeAt = MIB;
  const killed = box.launch(['put', 'file', 'web:']);
  await until(() => [...relay.links].some(({ kept = [] }) => Buffer.concat(kept).length > MIB / 2));
  killed.stop();
  await killed.ended;
  const oldLogin = descendantsOf(sshd.process.child.pid);

  const source = box.write('home/file', Buffer.alloc(5 * MIB, 'new'));
  relay.stallAfter(4 * MIB);
  const running = box.launch(['put', 'file', 'web:']);
  await until(() => relay.isStalled);
  relay.thaw();
  await until(() => !oldLogin.some(isAlive));
  relay.goOn();
  expect(await running.ended).toMatchObject({ status: 0 });
  expect([digest(box.path('remote/file')), box.list('remote')]).toEqual([digest(source), ['file']]);
});

test.for([
  ['put', '-r', 'tree', 'web:'],
  ['sync', 'tree', 'web:tree'],
])('%s removes what a slow tar has written after a cut', async (args) => {
  // The first tar goes on when it is told to. The others keep the command from ending before that.
  const slowTar = (box) => `
    wait_for() { until test -e ${box.root}/$1; do test -d ${box.root} || exit; sleep 0.05; done; }
    mkdir ${box.path('first')} || { wait_for unpacked; exit 1; }
    cat >${box.path('archive')}; touch ${box.path('received')}; wait_for go
    $real "$@" <${box.path('archive')}; touch ${box.path('unpacked')}`;
  const { box, relay } = await withShell((box) => replacing(box, 'tar', slowTar(box)));
  for (let index = 0; index < 1300; index++) box.write(`home/tree/f${index}`, `${index}`);
  const running = box.launch(args);
  await until(() => box.exists('received'));
  relay.cut();
  const names = [...box.read('archive').matchAll(/\.(f\d+)\./g)].map(([, name]) => name);
  await until(() => names.every((name) => box.exists(`remote/tree/${name}`)));
  box.write('go', '');
  expect(await running.ended).toMatchObject({ status: 0 });
  expect([box.exists('unpacked'), box.list('remote/tree')]).toEqual([true, box.list('home/tree')]);
});
