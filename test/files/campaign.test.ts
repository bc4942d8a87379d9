// The built program against sshd, through kills, cuts and freezes at seeded points.
import { utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { dice, MIB, noise, snapshot, until, withRelayedHost } from '../support';

const ROUNDS = Number(process.env.CAMPAIGN_ROUNDS ?? 1);
const COMMANDS = [
  ['put -r', 'home', 'remote', ['put', '-r', 'tree', 'web:']],
  ['get -rp --verify', 'remote', 'home', ['get', '-rp', '--verify', 'web:tree', '.']],
  ['sync --delete, up', 'home', 'remote', ['sync', '--delete', 'tree', 'web:tree']],
  ['sync --delete, down', 'remote', 'home', ['sync', '--delete', 'web:tree', 'tree']],
];
const CASES = Array.from({ length: ROUNDS }, (_, round) =>
  COMMANDS.flatMap(([name, ...rest], index) => [
    [name, round, ...rest, false],
    // These take longer, so a round has every other one.
    ...((index + (index >> 1) + round) % 2 === 0 ? [[`${name} on a slow line`, round, ...rest, true]] : []),
  ]),
).flat();
/** Slow enough for compression, and for added connections. */
const SLOW_LINE = { roundTrip: 10, capacity: 3 * MIB };
const halfText = (size, seed) => Buffer.from(noise(size >> 1, seed).toString('hex'));

test.for(CASES)('%s survives any faults, round %i', async ([name, round, from, to, args, isSlow]) => {
  const { box, relay, sshd } = await withRelayedHost(
    {},
    { options: ['ServerAliveInterval 1', 'ServerAliveCountMax 2'], mayCompress: true },
    isSlow ? SLOW_LINE : {},
  );
  const content = isSlow ? halfText : noise;
  const roll = dice(`${name} ${round} ${process.env.FUZZ_SEED ?? 1}`);
  const isSync = args[0] === 'sync';
  for (let index = 0; index < 80; index++) {
    const path = `tree/d${roll(6)}/f${index}`;
    const size = index < 3 ? (9 + roll(6)) * MIB : roll(300_000);
    box.write(`${from}/${path}`, content(size, index));
    if (roll(2)) utimesSync(box.write(`${to}/${path}`, noise(roll(2) ? size : 99, -index - 1)), 1e9, 1e9);
  }
  // Enough small files to go as streams, some of them over older ones.
  for (let index = 80; index < 680; index++) {
    const path = `tree/d${roll(6)}/f${index}`;
    box.write(`${from}/${path}`, content(roll(9000), index));
    if (roll(4) === 0) utimesSync(box.write(`${to}/${path}`, 'old'), 1e9, 1e9);
  }
  // And one that goes as a delta.
  box.write(`${from}/tree/d0/f-delta`, Buffer.concat([noise(4 * MIB), noise(3 * MIB, 1)]));
  utimesSync(box.write(`${to}/tree/d0/f-delta`, noise(4 * MIB)), 1e9, 1e9);
  if (isSync) {
    for (const path of ['extra/file', 'was-folder/file', 'was-file']) box.write(`${to}/tree/${path}`, path);
    for (const path of ['was-folder', 'was-file/file']) box.write(`${from}/tree/${path}`, noise(MIB));
  }
  const [old, wanted] = [to, from].map((root) => snapshot(box.path(`${root}/tree`)));

  let status = null;
  for (let faults = 0; status !== 0; ) {
    const running = box.launch([...args, '-v']);
    const hasEnded = () => running.child.exitCode !== null || running.child.signalCode !== null;
    if (isSlow && faults === 0)
      await until(
        () =>
          /compressing[\s\S]*using \d connections|using \d connections[\s\S]*compressing/.test(
            running.stderr,
          ),
        () => running.stderr,
      );
    for (let fault = 'cut'; !fault.startsWith('SIG') && !hasEnded(); faults++) {
      if (faults < 6) relay.stallAfter(8000 + roll(roll(2) ? 10 * MIB : 60_000));
      await until(() => relay.isStalled || hasEnded());
      fault = ['cut', 'freeze', 'server', 'SIGKILL', 'SIGKILL', 'SIGINT'][roll(6)];
      if (fault.startsWith('SIG')) running.child.kill(fault);
      if (fault === 'server') sshd.dropSessions();
      if (fault === 'freeze') relay.silence();
      if (fault === 'freeze') relay.budget = Number.POSITIVE_INFINITY;
      else relay.cut();
    }
    ({ status } = await running.ended);
    expect([0, 130, null], running.stderr).toContain(status);
    // What the server still had in hand must not land while the files are looked at.
    sshd.dropSessions();
    const now = snapshot(box.path(`${to}/tree`));
    for (const path of Object.keys({ ...old, ...now }).filter((path) => /^d\d\/f/.test(path)))
      expect([old[path], wanted[path]], path).toContain(now[path]);
  }
  expect(snapshot(box.path(`${to}/tree`))).toEqual(wanted);
  expect([snapshot(box.path(`${from}/tree`)), box.list('home/.local/state/sshdeck/resume')]).toEqual([
    wanted,
    [],
  ]);
});
