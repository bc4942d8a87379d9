// Hosts with a shell and no SFTP.
import { mkdirSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { digest, MIB, noise, openDeck, sandbox, snapshot, until, writeNoise } from '../support';
import { startDropbear } from '../support/other-servers';
import { busyBox, replacing, withShell } from '../support/server-tools';

const router = (without) => withShell((box) => `PATH=${busyBox(box, without)}`, { sftp: false });

async function roundTrip(box) {
  const tree = box.folder('home/tree');
  for (const [index, name] of [
    '-n',
    '.hidden',
    '..odd',
    'a b\n',
    '*',
    '$(touch x)',
    'caf\xe9',
    'back\\slash',
  ].entries())
    writeFileSync(Buffer.from(`${tree}/${name}`, 'latin1'), noise(index * 700, index), {
      mode: index % 2 ? 0o755 : 0o440,
    });
  mkdirSync(`${tree}/folder/empty`, { recursive: true });
  symlinkSync('no where', `${tree}/folder/link`);
  utimesSync(writeNoise(`${tree}/folder/large`, MIB + 1), 1e9, 1e9);
  const expected = snapshot(tree, true);
  for (const args of [
    ['put', '-rp', 'tree', 'web:'],
    ['put', '-rp', 'tree', 'web:'],
    ['get', '-rp', 'web:tree', 'back'],
  ]) {
    const result = await box.sshdeck(...args);
    expect(result, result.stderr).toMatchObject({ status: 0 });
  }
  expect([snapshot(box.path('remote/tree'), true), snapshot(box.path('home/back'), true)]).toEqual([
    expected,
    expected,
  ]);
  expect(statSync(box.path('home/back/folder/large')).mtimeMs).toBe(1e12);
  box.write('remote/tree/extra/file', 'x');
  expect(await box.sshdeck('sync', '--delete', 'tree', 'web:tree')).toMatchObject({
    status: 0,
    stdout: '- extra/\n- extra/file\n',
  });
  expect(await box.sshdeck('get', 'web:absent', '.')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('absent: no such file'),
  });
}

test('with BusyBox, trees go both ways and sync settles', async () => roundTrip((await router()).box));

test('so they do with no stat, as on OpenWrt', async () => roundTrip((await router(['stat'])).box));

test('and with dropbear, whose sftp-server is missing', async () => {
  const box = sandbox();
  await startDropbear(box, {}, { hasSftp: false });
  await roundTrip(box);
});

test('a killed upload leaves the old file, and is resumed', async () => {
  const { box, relay } = await router();
  const source = writeNoise(box.path('home/file'), 14 * MIB);
  box.write('remote/file', 'old');
  relay.stallAfter(13 * MIB);
  const running = box.launch(['put', 'file', 'web:']);
  const records = 'home/.local/state/sshdeck/resume';
  await until(
    () =>
      relay.isStalled &&
      box
        .list(records)
        .some((name) => name.endsWith('.json') && /"confirmed": *[1-9]/.test(box.read(`${records}/${name}`))),
  );
  running.stop();
  await running.ended;
  relay.cut();
  expect(box.read('remote/file')).toBe('old');
  expect(await box.sshdeck('put', 'file', 'web:')).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('resuming'),
  });
  expect(digest(box.path('remote/file'))).toBe(digest(source));
});

test('a write that fails is a failure, and the old file stays', async () => {
  const { box } = await withShell(() => 'trap "" XFSZ; ulimit -f 100', { sftp: false });
  writeNoise(box.path('home/file'), MIB);
  box.write('remote/file', 'old');
  expect(await box.sshdeck('put', 'file', 'web:')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('file too large'),
  });
  expect(box.read('remote/file')).toBe('old');
});

test("a new file gets no more rights than its folder's default ACL gives", async () => {
  const { box } = await withShell(undefined, { sftp: false });
  box.tool('setfacl', '-d', '-m', 'g::r,o::-', box.folder('remote/closed'));
  box.write('home/file', 'x', 0o644);
  await box.sshdeck('put', 'file', 'web:closed');
  expect(statSync(box.path('remote/closed/file')).mode & 0o777).toBe(0o640);
});

test("a file's bytes are never run as requests when dd fails", async () => {
  const failing = (box) => replacing(box, 'dd', 'case $1 in bs=2 | bs=1) exec $real "$@";; esac; exit 1');
  const { box } = await withShell(failing, { sftp: false });
  box.write('home/file', `\n0 remove ${box.write('remote/precious', 'x')}\n`);
  const running = box.launch(['put', 'file', 'web:']);
  await until(() => running.stderr !== '');
  expect(box.exists('remote/precious')).toBe(true);
});

test('a download does not go on in a file that has taken the name', async () => {
  const swapping = (box) =>
    replacing(
      box,
      'dd',
      `case $2 in skip=[1-9]*) mv ${box.path('next')} ${box.path('remote/log')};; esac; exec $real "$@"`,
    );
  const { box } = await withShell(swapping, { sftp: false });
  for (const [seed, name] of ['remote/log', 'next'].entries())
    utimesSync(box.write(name, noise(MIB, seed)), 1e9, 1e9);
  expect(await box.sshdeck('get', 'web:log', '.')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('replaced while it was being read'),
  });
});

test('with helpers off, or no shell either, it is the lack of SFTP that is reported', async () => {
  const { box, commands } = await withShell(() => 'exit 1', { sftp: false });
  const failure = { status: 1, stderr: expect.stringContaining('start sftp on web: the server refused') };
  expect(await box.sshdeck('get', 'web:file')).toMatchObject(failure);
  box.write('home/.config/sshdeck/config.toml', 'helpers = false\n');
  expect(await box.sshdeck('get', 'web:file')).toMatchObject(failure);
  expect(commands()).toBe(1);
});

test('the Files pane lists and copies there', async () => {
  const { box } = await router(['stat']);
  box.write('remote/settings.conf', 'content');
  const deck = await openDeck(box);
  deck.press('f');
  await deck.sees('settings.conf');
  deck.pick('settings');
  deck.press('c');
  await deck.sees('copied 1 file');
  expect(box.read('home/settings.conf')).toBe('content');
});
