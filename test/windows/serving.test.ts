import { expect, test } from 'vitest';
import { snapshot, until } from '../support';
import { onD, withWindows } from './support';

test('serve shares a folder, and no spelling leads out of it or to a device', async () => {
  const { box, windows } = withWindows();
  box.write('home/share/in/page', 'served');
  box.write('home/secret', 'secret');
  box.write('home/keys', box.read(`${box.key('home/.ssh/id_ed25519')}.pub`));
  const server = windows.launch(['serve', 'share', '--write', '--authorized-keys', 'keys', '-p', '0']);
  const [, port] = await until(
    () => server.output().stderr.match(/127.0.0.1:(\d+)/),
    () => server.output().stderr,
  );
  box.write(
    'home/.ssh/config',
    `Host share\n HostName 127.0.0.1\n Port ${port}\n StrictHostKeyChecking accept-new\n`,
  );
  const sftp = (input) => box.run('sftp', ['-b', '-', 'share'], { input });
  expect(await sftp('get in/page got\nput got in/back\nls -l in\n')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('-rw-r--r--'),
  });
  expect([box.read('home/got'), box.read('home/share/in/back')]).toEqual(['served', 'served']);
  const before = snapshot(box.path('home/share'));
  const secret = onD(box.path('home/secret'));
  for (const path of [
    '..\\secret',
    'in/..\\..\\secret',
    secret,
    `/${secret.replaceAll('\\', '/')}`,
    'NUL',
    'in/con.txt',
    'in/page:stream',
    'in/page.',
  ])
    for (const line of [`get '${path}' leak`, `put got '${path}'`])
      expect((await sftp(line)).status, line).toBe(1);
  expect([box.read('home/secret'), box.exists('home/leak'), snapshot(box.path('home/share'))]).toEqual([
    'secret',
    false,
    before,
  ]);
});

test('a capsule is served and read, with a redirect', async () => {
  const { box, windows } = withWindows();
  const server = windows.launch(['capsule', 'serve', 'site', '-p', '0']);
  const [, port] = await until(
    () => server.output().stderr.match(/127.0.0.1:(\d+)/),
    () => server.output().stderr,
  );
  box.write('home/site/content/notes/index.gmi', '# Notes\n');
  box.write('home/.ssh/config', `Host one.test\n HostName 127.0.0.1\n Port ${port}\n`);
  expect(await windows.sshdeck('capsule', 'get', 'ssh capsule@one.test gemini /notes')).toMatchObject({
    status: 0,
    stdout: '# Notes\n',
  });
});
