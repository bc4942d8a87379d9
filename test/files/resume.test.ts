import { chmodSync, closeSync, openSync, rmSync, statSync, utimesSync, writeSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { dice, digest, MIB, noise, snapshot, until, withRelayedHost, writeNoise } from '../support';

const RECORDS = 'home/.local/state/sshdeck/resume';
const DIRECTIONS = [
  { command: 'put', from: 'home', to: 'remote', args: (name) => [name, 'web:copy'] },
  { command: 'get', from: 'remote', to: 'home', args: (name) => [`web:${name}`, 'copy'] },
];

function overwrite(path, offset) {
  const descriptor = openSync(path, 'r+');
  writeSync(descriptor, 'tampered', offset);
  closeSync(descriptor);
}

describe.each(DIRECTIONS)('$command', ({ command, from, to, args }) => {
  const leftovers = (box) => [
    ...box.list(to).filter((name) => name.includes('sshdeck')),
    ...box.list(RECORDS),
  ];
  const confirmed = (box) =>
    Math.max(
      0,
      ...box
        .list(RECORDS)
        .filter((name) => name.endsWith('.json'))
        .map((name) => JSON.parse(box.read(`${RECORDS}/${name}`)).confirmed),
    );

  async function killedHalfway(serverOptions) {
    const { box, relay } = await withRelayedHost(serverOptions);
    const source = writeNoise(box.path(`${from}/file`), 32 * MIB);
    utimesSync(source, 1e9, 1e9);
    box.write(`${to}/copy`, 'the old one');
    relay.stallAfter(24 * MIB);
    const running = box.launch([command, ...args('file')]);
    await until(() => relay.isStalled && confirmed(box) >= 8 * MIB);
    running.stop();
    await running.ended;
    relay.cut();
    expect(box.read(`${to}/copy`)).toBe('the old one');
    const partial = box.path(`${to}/${box.list(to).find((name) => name.endsWith('part'))}`);
    const finish = async () => {
      const result = await box.sshdeck(command, ...args('file'), '--json');
      expect([result.status, digest(box.path(`${to}/copy`)), leftovers(box)]).toEqual([
        0,
        digest(source),
        [],
      ]);
      return { ...JSON.parse(result.stdout), stderr: result.stderr };
    };
    return { box, source, partial, finish };
  }

  test.each([
    ['an ordinary', {}],
    ['an SFTP-only', { config: ['ForceCommand internal-sftp'] }],
  ])('after kill -9 it goes on from its record, on %s account', async (_, server) => {
    const { box, finish } = await killedHalfway(server);
    const resumedBytes = confirmed(box);
    expect(await finish()).toMatchObject({
      resumedBytes,
      bytes: 32 * MIB - resumedBytes,
      stderr: expect.stringContaining('resuming'),
    });
  });

  test.each([
    ['the source has changed', ({ source }) => overwrite(source, 5)],
    ['its partial file no longer matches', ({ partial }) => overwrite(partial, 100_000)],
    [
      'its partial file no longer matches the source',
      ({ source }) => [overwrite(source, 100_000), utimesSync(source, 1e9, 1e9)],
    ],
    ['its partial file is gone', ({ partial }) => rmSync(partial)],
  ])('it starts over, and says so, if %s', async (message, change) => {
    const state = await killedHalfway();
    change(state);
    expect(await state.finish()).toMatchObject({
      resumedBytes: 0,
      stderr: expect.stringContaining(`over: ${message}`),
    });
  });

  test('a silent link is noticed, and the copy comes back by itself', async () => {
    const { box, relay } = await withRelayedHost(
      {},
      { options: ['ServerAliveInterval 1', 'ServerAliveCountMax 2'] },
    );
    const source = writeNoise(box.path(`${from}/file`), 12 * MIB);
    relay.stallAfter(6 * MIB);
    const running = box.launch([command, ...args('file')]);
    await until(() => relay.isStalled);
    relay.silence();
    relay.budget = Number.POSITIVE_INFINITY;
    expect(await running.ended).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('stopped answering; reconnecting'),
    });
    expect(digest(box.path(`${to}/copy`))).toBe(digest(source));
  });

  test('a killed tree does not send its finished files again, nor nest itself', async () => {
    const { box, relay } = await withRelayedHost();
    for (let index = 0; index < 60; index++)
      box.write(`${from}/tree/d${index % 4}/f${index}`, noise(2 * MIB, index));
    relay.stallAfter(100 * MIB);
    const running = box.launch([command, '-r', ...args('tree')]);
    await until(() => relay.isStalled);
    running.stop();
    relay.cut();
    expect((await box.sshdeck(command, '-r', ...args('tree'))).status).toBe(0);
    expect(snapshot(box.path(`${to}/copy`))).toEqual(snapshot(box.path(`${from}/tree`)));
    expect(relay.total).toBeLessThan((120 + 64) * MIB);
    expect(leftovers(box)).toEqual([]);
  });

  test('kills, interrupts and cuts at seeded points always end in identical bytes', async () => {
    const { box, relay } = await withRelayedHost();
    const roll = dice(`${command} ${process.env.FUZZ_SEED ?? 1}`);
    const edges = [0, 1, 32 * 1024, 255 * 1024, 256 * 1024, 8 * MIB];
    const sizes = [
      ...edges.flatMap((size) => [size - 1, size, size + 1]).filter((size) => size >= 0),
      20 * MIB + roll(MIB),
    ];
    for (const [index, size] of sizes.entries()) box.write(`${from}/tree/f${index}`, noise(size, index));
    let status = null;
    for (let faults = 0; status === null; ) {
      const running = box.launch([command, '-r', ...args('tree')]);
      const hasEnded = () => running.child.exitCode !== null || running.child.signalCode !== null;
      for (let fault = 'cut'; fault === 'cut' && status === null; faults++) {
        if (faults < 8) relay.stallAfter(20_000 + roll(14 * MIB));
        await until(
          () => relay.isStalled || hasEnded(),
          () => `a stall or an end, after: ${running.stderr}`,
        );
        if (hasEnded()) status = running.child.exitCode ?? running.child.signalCode;
        fault = ['cut', 'cut', 'SIGKILL', 'SIGINT'][roll(4)];
        if (fault !== 'cut') running.child.kill(fault);
        relay.cut();
      }
      await running.ended;
    }
    expect(status).toBe(0);
    expect(snapshot(box.path(`${to}/copy`))).toEqual(snapshot(box.path(`${from}/tree`)));
    expect(leftovers(box)).toEqual([]);
  });

  test('two runs of one copy do not trample each other', async () => {
    const { box, relay } = await withRelayedHost();
    writeNoise(box.path(`${from}/file`), 12 * MIB);
    relay.stallAfter(MIB);
    box.launch([command, ...args('file')]);
    await until(() => relay.isStalled && box.list(RECORDS).length > 0);
    relay.silence();
    relay.budget = Number.POSITIVE_INFINITY;
    expect(await box.sshdeck(command, ...args('file'))).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('another sshdeck'),
    });
    expect(statSync(box.path(`${from}/file`)).size).toBe(12 * MIB);
  });
});

test('a new folder is still known for the copy after a kill as it was made, and a run that fails', async () => {
  const { box } = await withRelayedHost();
  const file = box.write('remote/site/inner/file', 'text', 0o000);
  const get = () => box.sshdeck('get', '-r', 'web:site', 'out');
  await get();
  // Go back to the moment just after the mkdir.
  const journal = `${RECORDS}/${box.list(RECORDS).find((name) => name.endsWith('.journal'))}`;
  box.write(journal, box.read(journal).replace(/(?<="planned"\]).*/s, ''));
  rmSync(box.path('home/out/inner'), { recursive: true });
  expect(await get()).toMatchObject({ status: 1 });
  chmodSync(file, 0o600);
  expect(await get()).toMatchObject({ status: 0 });
  expect([box.list('home/out'), box.read('home/out/inner/file')]).toEqual([['inner'], 'text']);
});
