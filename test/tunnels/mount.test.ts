import { readFileSync, renameSync, statSync } from 'node:fs';
import { open, readFile, writeFile } from 'node:fs/promises';
import { beforeEach, expect, test } from 'vitest';
import {
  allowFuseMounts,
  descendantsOf,
  isAlive,
  kill,
  MIB,
  noise,
  openDeck,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { reaches, save, up } from './support';

beforeEach(allowFuseMounts);

const isMounted = (path) => readFileSync('/proc/self/mounts', 'utf8').includes(` ${path} `);

async function mounted() {
  const { box, relay, sshd } = await withRelayedHost();
  box.write('remote/site/page', 'hello');
  const point = box.path('mnt');
  save(box, { name: 'site', mode: 'mount', local: point, remote: '~/site' });
  box.cleanups.push(() => box.run('fusermount3', ['-uz', point]));
  await up(box, 'site');
  const page = () => readFile(`${point}/page`, 'utf8').catch((error) => error.code);
  const cut = () => {
    relay.refusing = true;
    relay.cut();
    return reaches(box, 'reconnecting');
  };
  box.write('home/mirror/page', 'hello');
  const backUp = () => box.run('rsync', ['-a', '--delete', `${point}/`, 'mirror/']);
  return { box, relay, sshd, point, page, cut, backUp };
}

test('a mount is read and written, waits through a cut, and returns after a crash of sshfs', async () => {
  const { box, relay, sshd, point, page, cut } = await mounted();
  await writeFile(`${point}/upload`, noise(3 * MIB));
  expect(readFileSync(box.path('remote/site/upload')).equals(noise(3 * MIB))).toBe(true);

  await cut();
  const [reading, writing] = [page(), writeFile(`${point}/new`, 'meanwhile')];
  relay.refusing = false;
  expect([await reading, await writing, box.read('remote/site/new'), sshd.logins]).toEqual([
    'hello',
    undefined,
    'meanwhile',
    2,
  ]);

  const daemon = await box.daemonPid();
  const [sshfs] = descendantsOf(daemon);
  kill(sshfs);
  await until(() => ![undefined, sshfs].includes(descendantsOf(daemon)[0]));
  await expect.poll(page).toBe('hello');
  await box.sshdeck('tunnel', 'down', 'site');
  expect([isMounted(point), box.list('mnt'), statSync(point).mode & 0o7777]).toEqual([false, [], 0o755]);
});

test('the link is tried for as long as an access waits, and not at the pace of the back-off', async () => {
  const { relay, page, cut } = await mounted();
  await cut();
  const reading = page();
  await until(() => relay.accepted > 8);
  relay.refusing = false;
  expect(await reading).toBe('hello');
});

test('while its link is down, a backup of it fails and deletes nothing, and no write goes under it', async () => {
  const { box, point, cut, backUp } = await mounted();
  await cut();
  const [backup, write] = await Promise.all([
    backUp(),
    writeFile(`${point}/lost`, 'x').catch(({ code }) => code),
  ]);
  expect([backup.status > 0, write, box.list('home/mirror')]).toEqual([true, 'ENOTCONN', ['page']]);
});

test('a remote folder that is missing after a cut is waited for', async () => {
  const { box, relay, page } = await mounted();
  renameSync(box.path('remote/site'), box.path('remote/away'));
  relay.cut();
  await until(async () => /reconnecting.*No such file/.test((await box.sshdeck('tunnel', 'list')).stdout));
  const reading = page();
  renameSync(box.path('remote/away'), box.path('remote/site'));
  expect(await reading).toBe('hello');
});

test('a file that was open at a cut fails, and never writes into another', async () => {
  const { box, relay, point, page } = await mounted();
  const before = await open(`${point}/before`, 'w');
  relay.cut();
  await expect.poll(page).toBe('hello');
  const after = await open(`${point}/after`, 'w');
  await expect(before.write('wrong').then(() => before.sync())).rejects.toThrow();
  await before.close().catch(() => {});
  await after.close();
  expect(box.read('remote/site/after')).toBe('');
});

test.each([
  ['kill -9', async ({ box }) => kill(await box.daemonPid())],
  ['SIGTERM', async ({ box }) => kill(await box.daemonPid(), 'SIGTERM')],
  [
    'an edit with the server away',
    async ({ box, relay, cut }) => {
      await cut();
      await box.sshdeck('tunnel', 'edit', 'site', '--keep-alive', `${relay.accepted + 20}`);
      await box.sshdeck('tunnel', 'up', 'site');
      relay.refusing = false;
    },
  ],
  [
    'a refused login',
    ({ box, sshd }) => {
      box.write(sshd.authorizedKeys, '');
      sshd.dropSessions();
    },
  ],
])('after %s it neither hangs nor passes for empty, and can be started or stopped', async (_, end) => {
  const setting = await mounted();
  const { box, sshd, point, page, backUp } = setting;
  for (const command of ['up', 'down']) {
    const daemon = await box.daemonPid();
    await end(setting);
    await until(() => !isAlive(daemon));
    await reaches(box, 'failed');
    expect([(await backUp()).status > 0, box.list('home/mirror')]).toEqual([true, ['page']]);
    sshd.authorize('home/.ssh/id_ed25519');
    expect((await box.sshdeck('tunnel', command, 'site')).stderr).not.toContain('sshdeck:');
    expect(await page()).toBe(command === 'up' ? 'hello' : 'ENOENT');
  }
  expect([isMounted(point), statSync(point).mode & 0o7777]).toEqual([false, 0o755]);
});

test('a missing folder, and a missing sshfs, are explained', async () => {
  const { box } = await withHost();
  await box.sshdeck(
    'tunnel',
    'add',
    'm',
    'web',
    '--mode',
    'mount',
    '--local',
    box.path('mnt'),
    '--remote',
    '/absent',
  );
  expect((await box.sshdeck('tunnel', 'up', 'm')).stderr).toBe(
    'sshdeck: start m: mount web:/absent: No such file or directory\n',
  );
  expect((await box.launch(['tunnel', 'run', 'm'], { env: { PATH: '' } }).ended).stderr).toContain(
    'apt install sshfs',
  );
});

test('one key in the Files pane mounts the folder, and unmounts it', async () => {
  const { box } = await withHost();
  box.write('remote/page', 'hello');
  const deck = await openDeck(box);
  deck.press('f');
  await deck.sees('page');
  deck.press('M', 'Enter');
  await deck.sees('Mounted');
  expect(await readFile(box.path('home/mnt/web-remote/page'), 'utf8')).toBe('hello');
  deck.press('M');
  await deck.sees('Unmounted');
  expect(isMounted(box.path('home/mnt/web-remote'))).toBe(false);
});
