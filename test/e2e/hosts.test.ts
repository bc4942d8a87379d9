import { expect, test } from 'vitest';
import { freePort, openDeck, PASSWORD, sandbox, startSshd, withHost } from '../support';

test('hosts are added, edited, duplicated, tagged, pinned, checked and deleted', async () => {
  const box = sandbox();
  const sshd = await startSshd(box);
  const deck = await openDeck(box);
  deck.press('a', 'web', 'Tab', '127.0.0.1', 'Tab', 'Tab', `${sshd.port}`, 'Enter');
  await deck.sees('Saved web');
  deck.press('y');
  await deck.sees('web-copy');
  deck.press('Tab', 'Tab', 'Tab', 'C-u', `${await freePort()}`, 'Enter');
  await deck.sees('Saved web-copy');
  deck.press('t', 'prod', 'Enter', 'p', 'R', 'e');
  await deck.sees('Edit web-copy');
  deck.press('C-u', 'spare', 'Enter');
  await deck.sees(/▸ \*spare .*#prod.*\n. +web /);
  deck.press('R');
  await deck.sees(/spare .* down .*\n. +web .* \d+ ms/);
  deck.press('/', '#pr', 'Enter');
  await deck.sees('1 of 2');
  deck.press('d');
  await deck.sees('Delete spare');
  deck.press('y');
  await deck.sees('Deleted spare');
  expect(box.read('home/.ssh/config')).toBe(`Host web\n  HostName 127.0.0.1\n  Port ${sshd.port}\n`);
  expect(box.read('home/.config/sshdeck/config.toml')).not.toMatch(/prod|pinned/);
});

test('saved tunnels follow a host that is renamed', async () => {
  const box = sandbox();
  const tunnel = (name, host) =>
    `[[tunnels]]\nname = "${name}"\nmode = "socks"\nlocal = 1080\nhost = "${host}"\n`;
  box.write('home/.ssh/config', 'Host web\n  HostName 127.0.0.1\n');
  const file = box.write(
    'home/.config/sshdeck/tunnels.toml',
    tunnel('a', 'web') + tunnel('b', 'website') + tunnel('c', 'me@web'),
  );
  const deck = await openDeck(box);
  deck.press('e');
  await deck.sees('Edit web');
  deck.press('C-u', 'shop', 'Enter');
  await deck.sees('Tunnels that now use shop: a, c.');
  expect(box.read(file)).toBe(
    `${tunnel('a', 'shop')}${tunnel('b', 'website')}${tunnel('c', 'shop')}user = "me"\n`,
  );
});

test('a typed host logs in by password, gets a new key installed, and is listed with its transport', async () => {
  const box = sandbox();
  const sshd = await startSshd(box, {
    config: ['PasswordAuthentication yes', 'KexAlgorithms sntrup761x25519-sha512@openssh.com'],
  });
  const deck = await openDeck(box);
  deck.press('c', `tester@127.0.0.1:${sshd.port}`, 'Enter');
  await deck.sees('New host key');
  deck.press('y');
  await deck.sees('password:');
  deck.type(PASSWORD);
  await deck.sees('•'.repeat(PASSWORD.length));
  deck.press('Enter');
  await deck.sees('● tester@');
  deck.press('C-]', '1');
  await deck.sees(/transport +openssh: ssh2 and the server[\s\S]*key exchange +sntrup761/);
  deck.press('K');
  await deck.sees('There are no keys yet');
  deck.press('n');
  await deck.sees('New key');
  deck.press('Enter');
  await deck.sees('ED25519 SHA256:');
  deck.press('c');
  await deck.sees('Install which key');
  deck.press('Enter');
  await deck.sees('was added to');
  expect(box.read('remote/.ssh/authorized_keys')).toBe(box.read('home/.ssh/id_ed25519.pub'));
});

test('a changed key is refused in full at 80 columns; a passphrase is asked for; help and the palette work', async () => {
  const { box, sshd } = await withHost();
  box.tool('ssh-keygen', '-p', '-N', PASSWORD, '-f', box.path('home/.ssh/id_ed25519'));
  box.write('home/.ssh/known_hosts', sshd.knownHostsLine(sshd.port, box.key('other')));
  const deck = await openDeck(box, [], { columns: 80, rows: 24 });
  deck.press('?');
  await deck.sees(/c +Connect to a typed user@host/);
  deck.press('Escape', ':', 'open files', 'Enter');
  await deck.sees(/has changed[\s\S]*SHA256:[\s\S]*SHA256:[\s\S]*-R/);
  box.write('home/.ssh/known_hosts', sshd.knownHostsLine());
  deck.press('Escape', '1', 'f');
  await deck.sees('Enter passphrase for key');
  deck.enter(PASSWORD);
  await deck.sees('╭ web');
});
