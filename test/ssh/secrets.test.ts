// A secret goes only to its owner, and an agent's limits hold, as they do under ssh.
import { describe, expect, test } from 'vitest';
import { Cancelled } from '../../src/base/errors';
import { LoginError } from '../../src/ssh/errors';
import {
  answers,
  descendantsOf,
  exchange,
  isAlive,
  kill,
  PASSWORD,
  poolFor,
  sandbox,
  scripted,
  startRelay,
  startSshd,
  TRANSPORTS,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { startAsyncSsh } from '../support/other-servers';
import { execOn, WAYS } from './beside-ssh';

describe.each(TRANSPORTS)('on %s', (transport) => {
  async function logInAgain(link, relay) {
    const first = await link.connection();
    return async () => {
      relay.cut();
      await first.closed;
      return link.connection();
    };
  }

  test.for(['', 'Welcome\n', '\r\n'])(
    "a server's prompt that copies ssh's own, after %j, never gets the passphrase",
    async (start) => {
      const box = sandbox();
      const script = box.write('script', '{}');
      const server = await startAsyncSsh(box, {}, [`--script=${script}`]);
      const relay = await startRelay(box, server.port);
      const key = box.path('home/.ssh/id_ed25519');
      box.tool('ssh-keygen', '-p', '-N', 'the passphrase', '-f', key);
      server.addHost('far', {
        port: relay.port,
        withKey: false,
        options: ['PreferredAuthentications keyboard-interactive,publickey'],
      });
      const prompter = scripted('the passphrase', 'something else');
      const again = await logInAgain(poolFor(box, { transport }, prompter).hold({ host: 'far' }), relay);
      const prompt = `Enter passphrase for key '${key}': `;
      expect(prompter.asked).toMatchObject([{ prompt }]);

      box.write('script', JSON.stringify({ challenges: [['', start + prompt]] }));
      await again();
      expect(prompter.asked[1].prompt).toBe(`(tester@127.0.0.1) ${prompt}`);
      await expect.poll(() => server.log).toContain('Answered ["something else"]');
      expect(server.log).not.toContain('the passphrase');
    },
  );

  test('a password is given again to the same host key, and never to another', async () => {
    const config = ['PasswordAuthentication yes'];
    const options = ['StrictHostKeyChecking no', 'UserKnownHostsFile /dev/null'];
    const { box, sshd, relay } = await withRelayedHost({ config }, { withKey: false, options });
    const prompter = scripted(PASSWORD, PASSWORD);
    const link = poolFor(box, { transport }, prompter).hold({ host: 'web' });
    await (await logInAgain(link, relay))();
    expect(prompter.asked.length).toBe(1);

    const again = await logInAgain(link, relay);
    relay.target = (await startSshd(box, { config })).port;
    await again();
    expect([prompter.asked.length, sshd.logins]).toEqual([2, 2]);
  });

  test('a password that has stopped working is tried once, and forgotten', async () => {
    const config = ['PasswordAuthentication yes', 'MaxAuthTries 1'];
    const { box, sshd, relay } = await withRelayedHost({ config }, { withKey: false });
    const prompter = scripted(PASSWORD, 'wrong');
    const link = poolFor(box, { transport }, prompter).hold({ host: 'web' });
    const again = await logInAgain(link, relay);
    const changed = await startSshd(box, {
      config: [...config, `HostKey ${sshd.hostKeys[0]}`],
      hostKeys: [],
      password: 'new',
    });
    relay.target = changed.port;
    await expect(again()).rejects.toThrow(LoginError);
    await expect(link.connection()).rejects.toThrow(LoginError);
    expect(prompter.asked.length).toBe(2);
  });

  test("a server's escape sequences do not reach SSH_ASKPASS", async () => {
    const box = sandbox();
    const script = box.write('script', JSON.stringify({ challenges: [['Hello\x1b[31m', 'Code\x1b[2J: ']] }));
    await startAsyncSsh(box, { options: ['PreferredAuthentications keyboard-interactive'] }, [
      `--script=${script}`,
    ]);
    const program = box.write('askpass', `#!/bin/sh\nprintf %s "$1" >>${box.path('asked')}; echo x\n`, 0o755);
    Object.assign(box.env, { SSH_ASKPASS: program, SSH_ASKPASS_REQUIRE: 'force' });
    await box.sshdeck('exec', '--transport', transport, 'web', 'true');
    expect(box.read('asked')).toMatch(/^[^\x1b]*Code[^\x1b]*$/);
  });

  test('a host key that was not saved, a key that others can read and a refused password are each named', async () => {
    const box = sandbox();
    const options = [`UserKnownHostsFile ${box.write('file', '')}/x`, 'StrictHostKeyChecking accept-new'];
    (await startSshd(box, { config: ['PasswordAuthentication yes'] })).addHost('web', { options });
    box.tool('chmod', '644', box.path('home/.ssh/id_ed25519'));
    answers(box, 'a', 'b', 'c');
    const { stderr } = await box.sshdeck('exec', '--transport', transport, 'web', 'true');
    for (const said of [/warning: .*file\/x/, /can be read by others/, /tried.* password;/])
      expect(stderr).toMatch(said);
  });

  test('a key that others can read is pointed out even if a password gets in', async () => {
    const { box } = await withHost({ config: ['PasswordAuthentication yes'] });
    box.tool('chmod', '644', box.path('home/.ssh/id_ed25519'));
    answers(box, PASSWORD);
    expect(await execOn(box, transport, 'true')).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/warning: .*id_ed25519 can be read by others/),
    });
  });

  test('a key that `ssh-add -h` limits to one host works there, and nowhere else', async () => {
    const box = sandbox();
    const [prod, other] = [await startSshd(box), await startSshd(box)];
    const key = box.key('limited');
    for (const [name, sshd] of Object.entries({ prod, other })) {
      sshd.addHost(name, { withKey: name === 'other', options: ['ForwardAgent yes'] }).authorize(key);
      box.append('named', sshd.knownHostsLine().replace(/^\S+/, name));
    }
    await box.startAgent();
    box.tool('ssh-add', '-H', box.path('named'), '-h', 'prod', key);
    const onward = `ssh -F none -l tester -o IdentityFile=none -o BatchMode=yes -o UserKnownHostsFile=${box.path('home/.ssh/known_hosts')} -p ${prod.port} 127.0.0.1 echo in 2>&1`;
    for (const run of [
      (...args) => box.run('ssh', args),
      (...args) => box.sshdeck('exec', '--transport', transport, ...args),
    ]) {
      expect((await run('prod', 'echo in')).stdout).toBe('in\n');
      expect((await run('other', onward)).stdout).toContain('Permission denied');
    }
    expect(prod.logins).toBe(2);
    expect(other.log).not.toContain(box.tool('ssh-keygen', '-lf', key).split(' ')[1]);
  });

  test('a key that is allowed through a host works through it', async () => {
    const box = sandbox();
    const [gate, prod] = [await startSshd(box), await startSshd(box)];
    const key = box.key('limited');
    for (const [name, sshd] of Object.entries({ gate, prod })) {
      sshd.addHost(name, { withKey: false, options: ['ForwardAgent yes'] }).authorize(key);
      box.append('named', sshd.knownHostsLine().replace(/^\S+/, name));
    }
    await box.startAgent();
    box.tool('ssh-add', '-H', box.path('named'), '-h', 'gate', '-h', 'gate>prod', key);
    const connection = await poolFor(box, { transport }).hold({ host: 'gate' }).connection();
    const onward = `ssh -F none -l tester -o IdentityFile=none -o UserKnownHostsFile=${box.path('home/.ssh/known_hosts')} -p ${prod.port} 127.0.0.1 echo in 2>&1`;
    expect(await exchange(await connection.exec(onward), '')).toBe('in\n');
  });
});

test.for(WAYS)("on %s, a server's prompt that copies ssh's own comes with the server's name", async (way) => {
  const box = sandbox();
  const prompt = "Enter passphrase for key '/k': ";
  const script = box.write('script', JSON.stringify({ challenges: [['', prompt]] }));
  await startAsyncSsh(box, { withKey: false }, [`--script=${script}`]);
  answers(box, 'x');
  await execOn(box, way, 'true');
  expect(box.read('asked')).toBe(`(tester@127.0.0.1) ${prompt}\n`);
});

test("when a question is cancelled, the system's ssh ends before it can send an empty answer", async () => {
  const box = sandbox();
  const script = box.write('script', JSON.stringify({ challenges: [['', 'Code: ']] }));
  const options = ['PreferredAuthentications keyboard-interactive'];
  const server = await startAsyncSsh(box, { options }, [`--script=${script}`]);
  const ask = async () => {
    // The shell that watches over ssh is held up, as on a busy machine, until ssh has gone or answered.
    const named = (name) => (pid) => box.read(`/proc/${pid}/comm`) === `${name}\n`;
    const ssh = descendantsOf(process.pid).findLast(named('ssh'));
    const watcher = descendantsOf(ssh).find(named('sh'));
    kill(watcher, 'SIGSTOP');
    until(() => !isAlive(ssh) || server.log.includes('Answered')).finally(() => kill(watcher));
    throw new Cancelled();
  };
  const pool = poolFor(box, { transport: 'openssh' }, { interactive: true, ask, tell() {} });
  await expect(pool.hold({ host: 'web' }).connection()).rejects.toThrow(Cancelled);
  expect(server.log).not.toContain('Answered');
});
