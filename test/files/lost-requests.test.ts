// What a server does on a login that has been lost. The server may learn of the loss only hours later.
import { rmdirSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { descendantsOf, digest, isAlive, MIB, noise, snapshot, until } from '../support';
import { busyBox, pythonWith, replacing, withShell } from '../support/server-tools';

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

test('half a batch of files is not written when its login ends', async () => {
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
  const frozen = await until(() => [...relay.links].find(({ kept }) => kept));
  // On a busy machine, a paced upload has less than this on its way.
  await until(() => Buffer.concat(frozen.kept).length > MIB / 2, undefined, 3000).catch(() => {});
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
])('%s leaves nothing of what a slow helper has written after a cut', async (args) => {
  // The first helper to write goes on when it is told to, which is after the command has ended.
  const slowPython = (box) => `
def hold_first(real, path, *rest):
    try:
        os.mkdir('${box.path('first')}')
    except FileExistsError:
        return real(path, *rest)
    open('${box.path('first/pid')}', 'w').write(str(os.getpid()))
    os.mkdir('${box.path('received')}')
    while os.path.exists('${box.path('received')}'):
        time.sleep(0.05)
    descriptor = real(path, *rest)
    os.mkdir('${box.path('written')}')
    return descriptor
around(os, 'open', hold_first)`;
  const { box, relay } = await withShell((box) => pythonWith(box, slowPython(box)));
  for (let index = 0; index < 1300; index++) box.write(`home/tree/f${index}`, `${index}`);
  const running = box.launch(args);
  await until(() => box.exists('received'));
  relay.cut();
  expect(await running.ended).toMatchObject({ status: 0 });
  rmdirSync(box.path('received'));
  await until(() => !isAlive(Number(box.read('first/pid'))));
  expect([box.exists('written'), snapshot(box.path('remote/tree'))]).toEqual([
    true,
    snapshot(box.path('home/tree')),
  ]);
});
