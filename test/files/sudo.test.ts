// `--sudo`, with real sudo.
import { chmodSync, chownSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  answers,
  digest,
  MIB,
  PASSWORD,
  snapshot,
  Terminal,
  TRANSPORTS,
  until,
  writeNoise,
} from '../support';
import { ROOT_SFTP_SERVER, withSudo } from '../support/sudo';

const ownerAndMode = (path) => [statSync(path).uid, statSync(path).gid, statSync(path).mode & 0o7777];
const questions = (box) => box.read('asked').match(/\[sudo\] password for tester on web/g)?.length ?? 0;

test.for(TRANSPORTS)(
  'on %s, put, get and sync work as root, and owners and modes stay',
  async (transport) => {
    const { box, root } = await withSudo();
    const file = box.write('root/app/secret.conf', 'old', 0o640);
    chownSync(file, 33, 44);
    box.write('home/secret.conf', 'new', 0o644);
    for (let index = 0; index < 40; index++) box.write(`home/tree/d${index % 3}/f${index}`, `${index}`);
    const terminal = await new Terminal(box).sshdeck('put', 'secret.conf', `web:${root}/app`);
    await terminal.sees(/permission denied[\s\S]*add --sudo\nstatus 1/);
    answers(box, PASSWORD, PASSWORD, PASSWORD);
    for (const args of [
      ['put', 'secret.conf', `web:${root}/app`],
      ['get', `web:${file}`, 'back'],
      ['sync', 'tree', `web:${root}/tree`],
    ]) {
      const result = await box.sshdeck(...args, '--sudo', '-v', '--transport', transport);
      expect([result.status, result.stderr.includes(PASSWORD)], result.stderr).toEqual([0, false]);
    }
    expect([box.read(file), box.read('home/back'), ownerAndMode(file), questions(box)]).toEqual([
      'new',
      'new',
      [33, 44, 0o640],
      3,
    ]);
    expect(snapshot(`${root}/tree`, true)).toEqual(snapshot(box.path('home/tree'), true));
    expect(ownerAndMode(`${root}/tree/d0/f0`)[0]).toBe(0);
    expect(
      (await box.run('grep', ['-r', PASSWORD, box.home, root, box.remote, box.path('tmp')])).stdout,
    ).toBe('');
  },
);

test('nothing is asked where sudo asks nothing, even if it allows only sftp-server and the shell is noisy', async () => {
  const { box, root } = await withSudo(`tester ALL=(root) NOPASSWD: ${ROOT_SFTP_SERVER}`);
  box.write('remote/.bashrc', 'echo Welcome; printf "Password: " >&2\n', 0o644);
  answers(box, PASSWORD);
  const source = writeNoise(box.path('home/large'), 20 * MIB);
  expect((await box.sshdeck('put', '--sudo', '--verify', 'large', `web:${root}`)).status).toBe(0);
  expect([digest(`${root}/large`), box.read('asked')]).toEqual([digest(source), '']);
});

test('a wrong password is asked for again, and each refusal of sudo has a line of its own', async () => {
  const { box, root, allow, machine } = await withSudo();
  box.write('home/file', 'x');
  const put = () => box.sshdeck('put', '--sudo', 'file', `web:${root}`);
  const fails = async (words) =>
    expect(await put()).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(`^sshdeck: become root on web: ${words}.*\n$`),
    });
  await fails('sudo needs a password, and there is nobody to ask');
  answers(box, 'a', 'b', 'c');
  await fails('the password was wrong');
  allow('Defaults requiretty\ntester ALL=(ALL) ALL');
  await fails('sudo wants a terminal');
  allow('tester ALL=(ALL) /bin/true');
  answers(box, PASSWORD);
  await fails('Sorry, user tester is not allowed');
  expect(box.list('root')).toEqual([]);

  allow('tester ALL=(ALL) ALL');
  answers(box, 'wrong', PASSWORD);
  expect([(await put()).status, box.read('asked')]).toEqual([0, expect.stringContaining('Sorry, try again')]);
  machine.sh(`rm -f ${ROOT_SFTP_SERVER}`);
  await fails("OpenSSH's sftp-server was not found");
  machine.sh('rm -f /usr/bin/sudo /usr/bin/doas');
  await fails('there is no sudo');
});

test('after a cut it asks again, and goes on', async () => {
  const { box, root, relay } = await withSudo();
  const source = writeNoise(box.path('home/large'), 30 * MIB);
  answers(box, PASSWORD, PASSWORD);
  relay.stallAfter(20 * MIB);
  const running = box.launch(['put', '--sudo', 'large', `web:${root}`]);
  await until(() => relay.isStalled);
  relay.cut();
  expect([(await running.ended).status, digest(`${root}/large`), questions(box)]).toEqual([
    0,
    digest(source),
    2,
  ]);
});

test('within one host, what root copies keeps its owner', async () => {
  const { box, root } = await withSudo('tester ALL=(ALL) NOPASSWD: ALL');
  const paths = [box.folder('root/db/base'), box.write('root/db/base/table', 'rows')];
  for (const path of paths) chownSync(path, 70, 71);
  chmodSync(paths[1], 0o660);
  expect((await box.sshdeck('sync', '--sudo', `web:${root}/db`, `web:${root}/copy`)).status).toBe(0);
  expect(['base', 'base/table'].map((name) => ownerAndMode(`${root}/copy/${name}`))).toEqual(
    paths.map(ownerAndMode),
  );
});

test('a sync says when it changes the mode of the target folder itself', async () => {
  const { box } = await withSudo('tester ALL=(ALL) NOPASSWD: ALL');
  chmodSync(box.folder('home/private'), 0o775);
  expect(
    (await box.sshdeck('sync', '--sudo', '-n', 'private', `web:${box.folder('root/private')}`)).stderr,
  ).toMatch(/itself gets the source's mode, 775, in the place of 700\nonly the folder's own mode/);
});

test("a file's ACL is not dropped without a word", async () => {
  const { box } = await withSudo('tester ALL=(ALL) NOPASSWD: ALL');
  const file = box.write('root/shared', 'old');
  box.tool('setfacl', '-m', 'u:77:rw', file);
  box.write('home/shared', 'new');
  expect(await box.sshdeck('put', '--sudo', 'shared', `web:${file}`)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('use --inplace'),
  });
  expect((await box.sshdeck('put', '--sudo', '--inplace', 'shared', `web:${file}`)).status).toBe(0);
  expect([box.read(file), box.tool('getfacl', '-n', file)]).toEqual([
    'new',
    expect.stringContaining('user:77:rw'),
  ]);
});

test('a password that is typed after the link has gone does not reach the local shell', async () => {
  const { box, root, sshd } = await withSudo();
  const terminal = await new Terminal(box).sshdeck('get', '--sudo', `web:${root}/f`, '.');
  await terminal.sees('[sudo] password');
  sshd.dropSessions();
  await box.sshdeck('exec', 'web', 'true');
  terminal.enter(PASSWORD);
  await terminal.sees(/status \d+\nlocal\$\s*$/);
  expect(terminal.screen).not.toContain(PASSWORD);
});
