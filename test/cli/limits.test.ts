// Limits on the files that users write, at their edge and past it, with little memory.
import { expect, test } from 'vitest';
import { MIB, sandbox } from '../support';

const env = { NODE_OPTIONS: '--max-old-space-size=256' };
const refusal = (text) => ({ status: 1, stderr: expect.stringContaining(text) });

test('a config may have 1,000,000 lines, and no more', async () => {
  const box = sandbox();
  box.write('etc/ssh_config', '');
  const config = box.write('home/.ssh/config', `Host web\n${'\n'.repeat(999_999)}`);
  expect(await box.launch(['config', 'web'], { env }).ended).toMatchObject({ status: 0 });
  box.append(config, '#');
  expect(await box.launch(['config', 'web'], { env }).ended).toMatchObject(refusal('over 1000000 lines'));
});

test('a line of a config may have 1 MiB, and no more', async () => {
  const box = sandbox();
  const config = box.write('home/.ssh/config', `Host web\n${'#'.repeat(MIB)}`);
  expect(await box.launch(['config', 'web'], { env }).ended).toMatchObject({ status: 0 });
  box.append(config, '#\n');
  expect(await box.launch(['config', 'web'], { env }).ended).toMatchObject(refusal('a line is over'));
});

test('an option may have 5,000 values for one host, and no more', async () => {
  const box = sandbox();
  box.write('etc/ssh_config', '');
  const lines = Array.from({ length: 5000 }, (_, index) => `LocalForward ${2000 + index} db:5432\n`);
  const config = box.write('home/.ssh/config', lines.join(''));
  const show = () => box.launch(['config', 'web'], { env }).ended;
  expect(await show()).toMatchObject({ status: 0 });
  box.append(config, 'LocalForward 1999 db:5432\n');
  expect(await show()).toMatchObject(refusal('over 5000 values'));
  box.write('home/.ssh/config', `SendEnv ${'AB '.repeat(300_000)}\n`.repeat(60));
  expect(await show()).toMatchObject(refusal('over 5000 values'));
});

test('another file of very many short lines is refused before they fill the memory', async () => {
  const box = sandbox();
  box.write('home/.config/sshdeck/tunnels.toml', '\n'.repeat(60 * MIB));
  expect(await box.launch(['tunnel', 'list'], { env }).ended).toMatchObject(refusal('over 1000000 lines'));
});

test('a TOML file may have 4 MiB, and no more', async () => {
  const box = sandbox();
  const file = box.write('home/.config/sshdeck/tunnels.toml', '#'.repeat(4 * MIB));
  expect(await box.launch(['tunnel', 'list'], { env }).ended).toMatchObject({ status: 0 });
  box.append(file, '#');
  expect(await box.launch(['tunnel', 'list'], { env }).ended).toMatchObject(refusal('larger than 4 MiB'));
});

test('a .gitignore may have 10,000 rules, and no more', async () => {
  const box = sandbox();
  const rules = box.write('home/a/.gitignore', `# a comment\n${'*.log\n'.repeat(10_000)}`);
  const sync = () => box.launch(['sync', '--dry-run', '--gitignore', 'a', 'b'], { env }).ended;
  expect(await sync()).toMatchObject({ status: 0 });
  box.append(rules, 'one more');
  expect(await sync()).toMatchObject(refusal('over 10000 rules'));
});
