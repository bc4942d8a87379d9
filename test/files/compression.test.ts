// Compression comes on by itself where the line is slow and the data shrinks, and nowhere else.
import { createRequire } from 'node:module';
import { constants, deflateSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { PREFIX } from '../e2e/support';
import { digest, logText, MIB, noise, openDeck, snapshot, until, withRelayedHost } from '../support';

const SLOW = { roundTrip: 10, capacity: MIB, isShared: true };
const TEXT = logText(3 * MIB);
const ENDS = { get: ['web:data', 'copy'], put: ['data', 'web:copy'] };

async function transfer(command, { data = TEXT, server = {}, options = [], line = SLOW } = {}) {
  const { box, relay } = await withRelayedHost(server, { options, mayCompress: true }, line);
  const [from, to] = command === 'put' ? ['home', 'remote'] : ['remote', 'home'];
  const source = box.write(`${from}/data`, data);
  const { status, stderr } = await box.sshdeck(command, '-v', '--connections', '1', ...ENDS[command]);
  expect([status, digest(box.path(`${to}/copy`))], stderr).toEqual([0, digest(source)]);
  return { share: relay.total / data.length, saysSo: stderr.includes('compressing, since') };
}

test.for([
  ['get', {}],
  ['put', {}],
  ['get', { config: ['ForceCommand internal-sftp'] }],
  ['put', { config: ['ForceCommand internal-sftp', 'RekeyLimit 100K'] }],
])('%s of text is compressed, on a server with %j', async ([command, server]) => {
  const { share, saysSo } = await transfer(command, { server });
  expect([share < 0.7, saysSo]).toEqual([true, true]);
});

test.for([
  ['random data', { data: noise(2 * MIB) }],
  ['a config that says no', { options: ['Compression no'] }],
])('%s is left alone', async ([, scene]) => {
  const { share, saysSo } = await transfer('get', scene);
  expect([share > 1, saysSo]).toEqual([true, false]);
});

test('a config that says yes has it from the start, and a server that says no fails nothing', async () => {
  const asked = await transfer('put', { options: ['Compression yes'] });
  expect([asked.share < 0.3, asked.saysSo]).toEqual([true, false]);
  expect((await transfer('put', { server: { config: ['Compression no'] } })).share).toBeGreaterThan(1);
});

test('a tree of small files is compressed too', async () => {
  const { box, relay } = await withRelayedHost({}, { mayCompress: true }, SLOW);
  for (let index = 0; index < 300; index++)
    box.write(`home/tree/f${index}`, TEXT.subarray(index * 10_000, (index + 1) * 10_000));
  expect((await box.sshdeck('put', '-r', 'tree', 'web:')).status).toBe(0);
  expect(snapshot(box.path('remote/tree'))).toEqual(snapshot(box.path('home/tree')));
  expect(relay.total).toBeLessThan(0.7 * 3_000_000);
});

test('the queue says what was chosen, and a shell goes on through both key exchanges', async () => {
  const { box, relay } = await withRelayedHost(
    {},
    { mayCompress: true },
    { roundTrip: 10, capacity: MIB / 4 },
  );
  box.write('remote/.bash_profile', "PS1='far$ '\n");
  box.write('remote/log', logText(20 * MIB));
  const deck = await openDeck(box, ['web'], { columns: 160 });
  await deck.sees('far$');
  deck.press(PREFIX, 'f');
  await deck.sees('log');
  deck.press('G', 'c');
  await deck.sees(/\d connections {2}compressed/);
  await until(() => box.exists('home/log'));
  deck.press('2');
  // Once compression is off again, what the shell prints crosses the line at its full size.
  let round = 0;
  await until(async () => {
    const before = relay.down;
    deck.enter(`head -c 50000 /dev/zero; echo done-$((${++round}))`);
    await deck.sees(`done-${round}`);
    return relay.down - before > 50_000;
  });
});

test('a packet that would unpack to more than 256 KiB is refused', () => {
  const { ZlibPacketReader } = createRequire(import.meta.url)('ssh2/lib/protocol/zlib.js');
  const unpack = (bytes) =>
    new ZlibPacketReader().read(deflateSync(Buffer.alloc(bytes), { finishFlush: constants.Z_PARTIAL_FLUSH }));
  expect(unpack(256 * 1024)).toHaveLength(256 * 1024);
  expect(() => unpack(100 * MIB)).toThrow('exceeded');
});
