// `--sudo` with the real sudo-rs and doas, and with a login script that joins stderr to stdout.
import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { answers, need, PASSWORD } from '../support';
import { ROOT_SFTP_SERVER, withSudo } from '../support/sudo';

async function prepare(rules) {
  const host = await withSudo(rules);
  const { box, root } = host;
  box.write('home/file', 'x');
  const put = () => box.sshdeck('put', '--sudo', 'file', `web:${root}`);
  const works = async () => {
    const result = await put();
    expect([result.status, statSync(`${root}/file`, { throwIfNoEntry: false })?.uid], result.stderr).toEqual([
      0, 0,
    ]);
  };
  const fails = async (words) =>
    expect(await put()).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(`become root on web: ${words}`),
    });
  return { ...host, works, fails };
}

test('sudo-rs is asked and refused in the same words as sudo', async () => {
  const program = need('sudo-rs');
  const { box, machine, works, fails } = await prepare();
  machine.sh(`install -m 4755 ${program} /usr/bin/sudo; echo 'tester ALL=(ALL) ALL' >/etc/sudoers`);
  await fails('sudo needs a password, and there is nobody to ask');
  answers(box, 'a', 'b', 'c');
  await fails('the password was wrong');
  answers(box, 'wrong', PASSWORD);
  await works();
  expect(box.read('asked').match(/\[sudo\] password for tester on web:/g)).toHaveLength(2);
  expect(box.read('asked')).not.toMatch(/sshdeck-|Password:/);
});

test.for([
  ['sudo is a link to it', 'ln -sf doas /usr/bin/sudo'],
  ['there is no sudo', 'rm /usr/bin/sudo'],
])('doas works where %s, or says plainly why it cannot', async ([, change]) => {
  need('doas');
  const { machine, works, fails } = await prepare();
  const permit = (rule) => machine.sh(`echo '${rule}' >/etc/doas.conf; chmod 400 /etc/doas.conf`);
  machine.sh(`${change}; chmod 4755 /usr/bin/doas; cp /etc/pam.d/sudo /etc/pam.d/doas`);
  permit('permit tester');
  await fails('doas takes a password only from a terminal');
  permit('permit root');
  await fails('doas: Operation not permitted');
  permit(`permit nopass tester cmd ${ROOT_SFTP_SERVER}`);
  await works();
});

test('a login script may join stderr to stdout', async () => {
  const { box, works } = await prepare();
  box.write('remote/.bashrc', 'exec 2>&1\n', 0o644);
  answers(box, 'wrong', PASSWORD);
  await works();
});
