// Large files that replace older versions.
import { renameSync, statSync, truncateSync, utimesSync } from 'node:fs';
import { deflateSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { adler32, WantedSums } from '../../src/files/stage/delta/block-sums';
import { dice, digest, MIB, noise, startRelay, until } from '../support';
import { replacing, withShell } from '../support/server-tools';

const OLD = noise(16 * MIB + 123);

function withBlocksChanged(count) {
  const [data, roll] = [Buffer.from(OLD), dice('blocks')];
  for (let block = 0; block < count; block++) noise(4096, block + 1).copy(data, roll(OLD.length - 4096));
  return data;
}

const CHANGES = {
  'a few blocks changed': () => withBlocksChanged(5),
  'a log that has grown': () => Buffer.concat([OLD, noise(100_000, 1)]),
  'bytes put in, in three places': () =>
    Buffer.concat([
      noise(7, 1),
      OLD.subarray(0, 5 * MIB),
      noise(999, 2),
      OLD.subarray(5 * MIB, 9 * MIB),
      noise(1, 3),
      OLD.subarray(9 * MIB),
    ]),
  'its start and its end cut off': () => OLD.subarray(12_345, -20_000),
};

describe.each([
  { command: 'put', from: 'home', to: 'remote', args: ['file', 'web:'] },
  { command: 'get', from: 'remote', to: 'home', args: ['web:file', '.'] },
])('$command', ({ command, from, to, args }) => {
  async function replace({ box, relay }, data, old = OLD) {
    const source = box.write(`${from}/file`, data);
    utimesSync(box.write(`${to}/file`, old), 1e9, 1e9);
    const before = relay.total;
    const result = await box.sshdeck(command, ...args);
    expect(result, result.stderr).toMatchObject({ status: 0 });
    expect([digest(box.path(`${to}/file`)), box.list(to).filter((name) => name.includes('sshdeck'))]).toEqual(
      [digest(source), []],
    );
    return (relay.total - before) / data.length;
  }

  test('only what differs is sent', async () => {
    const host = await withShell();
    for (const [name, make] of Object.entries(CHANGES))
      expect(await replace(host, make()), name).toBeLessThan(0.02);
    const zeros = Buffer.alloc(8 * MIB);
    expect(await replace(host, Buffer.concat([zeros, noise(99), zeros]), zeros)).toBeLessThan(0.02);
  });

  test('a file in which all has changed costs no more than itself', async () => {
    expect(await replace(await withShell(), noise(OLD.length, 1))).toBeLessThan(1.01);
  });

  test('with no Python it is sent whole', async () => {
    const host = await withShell((box) => replacing(box, 'python3', 'exit 127'));
    expect(await replace(host, withBlocksChanged(1))).toBeGreaterThan(1);
  });

  test("a server's file that changes after it was compared is not trusted", async () => {
    // The helpers' input goes through this, which acts on the first request that follows the comparing.
    const spoiler = (file) => `process.stdin.on('data', (chunk) => {
      if (/^\\d+ (copy|checksum-ranges) /m.test(chunk)) fs.writeFileSync('${file}', 'spoilt', { flag: 'r+' });
      process.stdout.write(chunk);
    })`;
    const host = await withShell((box) => {
      const script = box.write(
        'spoiler.cjs',
        `const fs = require('fs'); ${spoiler(box.path('remote/file'))}`,
      );
      return `${process.execPath} ${script} | /bin/sh "$@"; exit`;
    });
    expect(await replace(host, withBlocksChanged(1))).toBeGreaterThan(1);
  });

  test('a source that is swapped for one of the same size and time never gives a mix of the two', async () => {
    const { box, sshd } = await withShell();
    // The delay leaves time between the copying of the old parts and the sending of the new.
    const relay = await startRelay(box, sshd.port, { roundTrip: 100 });
    box.write('home/.ssh/config', '');
    sshd.addHost('web', { port: relay.port });
    const first = Buffer.concat([OLD.subarray(0, 8 * MIB), noise(4 * MIB, 1), OLD.subarray(12 * MIB)]);
    const versions = [box.write(`${from}/file`, first), box.write(`${from}/next`, noise(OLD.length, 2))];
    for (const path of versions) utimesSync(path, 1e9, 1e9);
    const target = box.write(`${to}/file`, OLD);
    const allowed = [...versions, target].map((path) => digest(path));
    const running = box.launch([command, ...args]);
    const partialSize = () =>
      box
        .list(to)
        .filter((name) => name.includes('sshdeck'))
        .map((name) => statSync(box.path(`${to}/${name}`), { throwIfNoEntry: false })?.size)[0];
    await until(() => partialSize() > MIB || running.child.exitCode !== null);
    renameSync(versions[1], versions[0]);
    const { status } = await running.ended;
    expect(status === 0 ? allowed.slice(0, 2) : allowed.slice(2)).toContain(digest(target));
  });

  test('a sparse file that has been made longer keeps its new hole', async () => {
    const { box } = await withShell();
    truncateSync(box.write(`${from}/file`, OLD), 64 * MIB);
    const target = box.write(`${to}/file`, OLD);
    expect((await box.sshdeck(command, ...args)).status).toBe(0);
    expect([digest(target), statSync(target).blocks * 512 < 17 * MIB]).toEqual([
      digest(box.path(`${from}/file`)),
      true,
    ]);
  });

  test('a killed one leaves the old file, and goes on as a delta', async () => {
    const { box, relay } = await withShell();
    const end = noise(16 * MIB, 2);
    const source = box.write(`${from}/file`, Buffer.concat([OLD, noise(20 * MIB, 1), end]));
    const old = digest(box.write(`${to}/file`, Buffer.concat([OLD, end])));
    relay.stallAfter(14 * MIB);
    const running = box.launch([command, ...args]);
    await until(() => relay.isStalled);
    running.stop();
    await running.ended;
    relay.cut();
    expect(digest(box.path(`${to}/file`))).toBe(old);
    const before = relay.total;
    const result = await box.sshdeck(command, ...args);
    expect([result.status, result.stderr, digest(box.path(`${to}/file`))]).toEqual([
      0,
      expect.stringContaining('resuming'),
      digest(source),
    ]);
    expect(relay.total - before).toBeLessThan(24 * MIB);
  });
});

test("the weak sum is zlib's, and rolling it finds a block in any place", () => {
  const cases = fc.tuple(fc.integer({ min: 1, max: 70_000 }), fc.nat(3000), fc.nat(), fc.boolean());
  fc.assert(
    fc.property(cases, ([size, at, seed, isHigh]) => {
      const data = noise(at + size + 50, seed).map((byte) => (isHigh ? byte | 0xf0 : byte));
      const block = data.subarray(at, at + size);
      expect(adler32(block)).toBe(deflateSync(block).subarray(-4).readUInt32BE());
      expect(new WantedSums(Uint32Array.of(adler32(block))).search(data, size, (place) => place === at)).toBe(
        at,
      );
    }),
    { numRuns: 100 },
  );
});
