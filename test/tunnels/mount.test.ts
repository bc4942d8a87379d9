import { accessSync, constants, readFileSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { beforeEach, expect, test } from 'vitest';
import { descendantsOf, kill, MIB, noise, openDeck, until, withHost, withRelayedHost } from '../support';

beforeEach(({ skip }) => {
  try {
    accessSync('/dev/fuse', constants.W_OK);
  } catch {
    skip('this machine gives no access to /dev/fuse');
  }
});

const isMounted = (path) => readFileSync('/proc/self/mounts', 'utf8').includes(` ${path} `);

test('a mount is read and written, returns after a cut or a crash of sshfs, and is never left dead', async () => {
  const { box, relay, sshd } = await withRelayedHost();
  box.write('remote/site/page', 'hello');
  const point = box.path('mnt');
  const page = () => readFile(`${point}/page`, 'utf8').catch((error) => error.code);
  await box.sshdeck(
    'tunnel',
    'add',
    'site',
    'web',
    '--mode',
    'mount',
    '--local',
    point,
    '--remote',
    '~/site',
  );
  const result = await box.sshdeck('tunnel', 'up', 'site');
  expect(result, result.stderr).toMatchObject({ status: 0 });
  await writeFile(`${point}/upload`, noise(3 * MIB));
  expect([await page(), readFileSync(box.path('remote/site/upload')).equals(noise(3 * MIB))]).toEqual([
    'hello',
    true,
  ]);

  relay.refusing = true;
  relay.cut();
  await expect.poll(page).toBe('ENOENT');
  relay.refusing = false;
  await expect.poll(page).toBe('hello');
  expect(sshd.logins).toBe(2);

  const daemon = await box.daemonPid();
  const [sshfs] = descendantsOf(daemon);
  await until(async () => /site +up/.test((await box.sshdeck('tunnel', 'list')).stdout));
  kill(sshfs);
  await until(() => ![undefined, sshfs].includes(descendantsOf(daemon)[0]));
  await expect.poll(page).toBe('hello');
  kill(daemon);
  await until(() => !isMounted(point));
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
