import { once } from 'node:events';
import { statSync, symlinkSync, utimesSync } from 'node:fs';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { describe, expect, test } from 'vitest';
import { parseAddress } from '../../src/capsule/address';
import { CapsuleClient } from '../../src/capsule/client';
import { CapsuleFolder } from '../../src/server/capsule/folder';
import { serveCapsules } from '../../src/server/capsule/server';
import { generateKey } from '../../src/ssh/keys/private-key';
import {
  isAlive,
  MIB,
  never,
  noise,
  openDeck,
  poolFor,
  sandbox,
  snapshot,
  startSshd,
  Terminal,
  until,
} from '../support';

const program = (box, name, script, capsule = 'one') => {
  box.write(`${capsule}/bin/${name}`, `#!/bin/sh\n${script}\n`, 0o755);
  box.append(`${capsule}/commands`, `${name}\n`);
};
const redirect = (box, name, to) => program(box, name, `cat >&2 <<'END'\n${to}\nEND\nexit 30`);

/** `sshdeck capsule serve` with two starter capsules, which the config routes one.test and two.test to. */
async function withCapsules(...flags) {
  const box = sandbox();
  const server = box.launch([
    'capsule',
    'serve',
    box.path('one'),
    box.path('two'),
    '--listen',
    '127.0.0.1:0',
    ...flags,
  ]);
  const [, port] = await until(() => server.stderr.match(/Serving on 127.0.0.1:(\d+)/));
  for (const name of ['one', 'two']) box.write(`${name}/host`, `${name}.test\n`);
  box.write('home/.ssh/config', `Host *.test\n  HostName 127.0.0.1\n  Port ${port}\n`);
  const stranger = [
    '-i',
    box.key('stranger'),
    '-o',
    'StrictHostKeyChecking=accept-new',
    '-o',
    'LogLevel=ERROR',
  ];
  return {
    box,
    server,
    stranger,
    get: (address) => box.sshdeck('capsule', 'get', address),
    ssh: (...args) => box.run('ssh', [...stranger, ...args]),
  };
}

describe('the client', () => {
  test('gets the front page, and any content byte for byte', async () => {
    const { box, get } = await withCapsules();
    expect(await get('two.test')).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^# Welcome to two.test\n[\s\S]*zone is UTC/),
      stderr: '',
    });
    for (const size of [0, 70_000, 9 * MIB]) {
      box.write('one/content/da ta', noise(size));
      for (const address of ['gemcap://one.test/da%20ta', 'scp capsule@one.test:/da\\ ta .'])
        expect((await get(address)).bytes.equals(noise(size))).toBe(true);
    }
  });

  test('a redirect across hosts changes both HOST and key, and carries only its own parameters', async () => {
    const { box, get } = await withCapsules();
    for (const capsule of ['one', 'two']) program(box, 'who', 'echo "$HOST $IDENT"; cat', capsule);
    redirect(box, 'away', 'ssh $(capsule two.test) who <<EOF\nfrom one\nEOF');
    const here = (await get('ssh capsule@one.test who')).stdout.split(/\s/);
    const { status, stdout, stderr } = await get('ssh capsule@one.test away <<EOF\nsecret x\nEOF');
    expect([status, stderr]).toEqual([0, 'redirected to ssh capsule@two.test who\n']);
    expect(stdout).toMatch(/^two.test ssh-ed25519 \S+\nfrom one\n$/);
    expect([here[0], stdout.includes(here[2])]).toEqual(['one.test', false]);
    expect((await get('ssh capsule@one.test who')).stdout).toContain(here[2]);
  });

  test('loops, long chains and hostile redirects end with status 1', async () => {
    const { box, get } = await withCapsules();
    const cases = {
      loop: ['ssh capsule@one.test loop', 'it is a loop'],
      substitution: [`ssh capsule@one.test cat $(touch ${box.path('ran')})`, '"$" is shell syntax'],
      option: [`ssh -oProxyCommand="touch ${box.path('ran')}" capsule@two.test`, 'is not allowed'],
      user: ['ssh root@two.test', 'the user "root"'],
      hop0: ['ssh capsule@one.test hop1', 'there have been 5 already'],
    };
    for (let hop = 1; hop < 7; hop++) redirect(box, `hop${hop}`, `ssh capsule@one.test hop${hop + 1}`);
    for (const [name, [to, message]] of Object.entries(cases)) {
      redirect(box, name, to);
      expect(await get(`ssh capsule@one.test ${name}`)).toMatchObject({
        status: 1,
        stdout: '',
        stderr: expect.stringContaining(message),
      });
    }
    expect(box.exists('ran')).toBe(false);
  });

  test('40 is retried unless parameters were sent; other statuses pass through with their stderr made safe', async () => {
    const { box, get } = await withCapsules();
    program(
      box,
      'busy',
      `echo x >>${box.path('tries')}; test $(wc -l <${box.path('tries')}) = 2 && echo at last || exit 40`,
    );
    program(box, 'broken', String.raw`printf 'bad\033[2J' >&2; exit 9`);
    program(box, 'chatty', 'yes >&2');
    expect(await get('ssh capsule@one.test busy')).toMatchObject({
      status: 0,
      stdout: 'at last\n',
      stderr: 'busy; trying again in 1 s\n',
    });
    expect([(await get('ssh capsule@one.test busy <<EOF\na b\nEOF')).status, box.read('tries')]).toEqual([
      40,
      'x\nx\nx\n',
    ]);
    expect(await get('ssh capsule@one.test broken')).toMatchObject({ status: 9, stderr: 'bad\\x1b[2J\n' });
    expect((await get('ssh capsule@one.test chatty')).stderr).toContain('more than 64 KiB');
    expect(await get('gemcap://one.test/absent')).toMatchObject({ status: 51, stderr: 'Not found\n' });
    expect(await get('scp capsule@one.test:/absent .')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('no such file'),
    });
  });

  test('real sshd with a forced command sees one key and three variables, whatever Host * says', async () => {
    const box = sandbox();
    const script = box.write(
      'forced',
      '#!/bin/sh\necho "$SSH_ORIGINAL_COMMAND|$HOST|$LANG|$TEST_A$TEST_B|$SSH_AUTH_SOCK|$SSH_TTY"\n',
      0o755,
    );
    const sshd = await startSshd(box, { user: 'capsule', config: [`ForceCommand ${script}`, 'AcceptEnv *'] });
    const own = box.key('home/.ssh/id_ed25519');
    await box.startAgent(own);
    sshd.authorize(own);
    const everyone = `Host *\n  IdentityFile ${own}\n  ForwardAgent yes\n  SendEnv TEST_A\n  SetEnv TEST_B=b\n  RequestTTY force\n  User me\n`;
    box.write('home/.ssh/config', `Host real.test\n  HostName 127.0.0.1\n${everyone}`);
    const get = () =>
      box.launch(['capsule', 'get', '--transport', 'openssh', `gemcap://real.test:${sshd.port}/page`], {
        env: { TEST_A: 'a' },
      }).ended;
    expect(await get()).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('the login was refused'),
    });
    expect(sshd.log).not.toContain(box.tool('ssh-keygen', '-lf', own).split(' ')[1]);

    sshd.authorize(box.key('home/.ssh/real.test_cap_id_rsa', 'rsa', '-b', '2048'));
    expect(await get()).toMatchObject({ status: 0, stdout: 'gemini /page|real.test|C.UTF-8|||\n' });
    box.write('home/.ssh/known_hosts', sshd.knownHostsLine(sshd.port, own));
    expect((await get()).stderr).toContain('the host key has changed');
  });

  test('on a terminal, a page is only text', async () => {
    const { box } = await withCapsules();
    box.write(
      'one/content/evil.txt',
      'Plain enough text, then \x1b]2;owned\x07 and more plain text after it',
    );
    const terminal = await new Terminal(box).sshdeck('capsule', 'get', 'one.test/evil.txt');
    await terminal.sees('\\x1b]2;owned\\x07');
  });
});

describe('the server', () => {
  test("OpenSSH's ssh and scp -O work, for listed commands only and within the content", async () => {
    const { box, ssh, stranger } = await withCapsules();
    box.write('one/content/file', noise(300_000));
    box.write('secret', 'secret');
    symlinkSync(box.path('secret'), box.path('one/content/link'));
    box.append('one/commands', 'wc -c <path>\nenv\n');
    expect((await ssh('-o', 'SetEnv=HOST=two.test', 'capsule@one.test')).stdout).toContain(
      'Welcome to two.test',
    );
    expect((await ssh('capsule@one.test', 'ls /')).stdout).toBe('about.gmi\nfile\nlink\nmain.gmi\n');
    expect((await ssh('capsule@one.test', 'wc -c file')).stdout).toMatch(/^300000 /);
    expect(
      (await ssh('-o', 'SetEnv=LANG=C LD_PRELOAD=x TZ=../x', 'capsule@one.test', 'env')).stdout
        .match(/^\w+/gm)
        .sort(),
    ).toEqual(['HOST', 'IDENT', 'LANG', 'PATH']);
    expect((await box.run('scp', ['-O', ...stranger, 'capsule@one.test:/file', 'copy'])).status).toBe(0);
    expect(snapshot(box.home).copy).toBe(snapshot(box.path('one/content')).file);

    for (const command of ['id', 'cat file; id', 'cat file file', 'wc -l file', 'scp -t /x']) {
      expect(await ssh('capsule@one.test', command)).toMatchObject({
        status: 127,
        stdout: 'Command not found\n',
      });
    }
    for (const command of [
      'cat ../host_key',
      'cat link',
      `cat ${box.path('secret')}`,
      'wc -c link',
      'wc -c ../../secret',
      'gemini /%2e%2e/host',
      'wc -c --help',
    ]) {
      expect(await ssh('capsule@one.test', command)).toMatchObject({
        status: expect.toSatisfy((status) => status > 0),
        stdout: '',
      });
    }
  });

  test("listed commands are the system's, flags and all, as on the reference server", async () => {
    const { box, ssh, stranger } = await withCapsules();
    box.append(
      'one/commands',
      'scp -r -f <path>\nscp -t <path>\nscp -p -f <path>\nls -l <path>\necho <path>\n',
    );
    utimesSync(box.write('one/content/folder/tool', 'tool', 0o750), 1e9, 1e9);
    box.write('home/upload', 'sent');
    for (const args of [
      ['-r', 'capsule@one.test:/folder', '.'],
      ['-p', 'capsule@one.test:/folder/tool', 'kept'],
      ['capsule@one.test:/folder/tool', 'plain'],
      ['upload', 'capsule@one.test:/upload'],
    ]) {
      const result = await box.run('scp', ['-O', ...stranger, ...args]);
      expect(result, result.stderr).toMatchObject({ status: 0 });
    }
    expect([box.read('home/folder/tool'), box.read('one/content/upload')]).toEqual(['tool', 'sent']);
    expect(statSync(box.path('home/kept'))).toMatchObject({ mode: 0o100750, mtimeMs: 1e12 });
    expect(statSync(box.path('home/plain')).mode).toBe(0o100750);
    expect((await ssh('capsule@one.test', 'echo /folder/')).stdout).toMatch(/content\/folder\/\n$/);
    expect((await ssh('capsule@one.test', 'ls -l folder')).stdout).toMatch(/^-rwxr-x--- .* tool$/m);
    expect((await ssh('capsule@one.test')).stdout).toContain('Welcome to default');
  });

  test('with --keyless, a visitor with no key gets in, and one with a key is still known by it', async () => {
    const { box, ssh } = await withCapsules('--keyless');
    box.write('one/content/main.gmi', '[{{ .env.IDENT }}]');
    expect((await ssh('-o', 'PubkeyAuthentication=no', 'capsule@one.test')).stdout).toBe('[]');
    expect((await ssh('capsule@one.test')).stdout).toMatch(/^\[ssh-ed25519 /);
  });

  test('it outlives visitors who leave in the middle of an answer', async () => {
    const { box, server, get } = await withCapsules();
    program(box, 'waiting', 'echo started; cat');
    const { client, port } = {
      client: new ssh2.Client().on('error', () => {}),
      port: server.stderr.match(/:(\d+),/)[1],
    };
    await once(
      client.connect({ host: '127.0.0.1', port, username: 'capsule', privateKey: box.read('stranger') }),
      'ready',
    );
    const channel = await promisify(client.exec.bind(client))('waiting');
    await once(channel, 'data');
    channel.close();
    await until(() => server.stdout.includes('waiting') || server.child.exitCode !== null);
    expect((await get('one.test')).status).toBe(0);
    client.end();
  });

  test('a group gets its own commands; there is no password, terminal or forwarding', async () => {
    const { box, ssh } = await withCapsules();
    box.write('one/commands-admin', 'echo admin\n');
    expect((await ssh('capsule@one.test', 'echo admin')).status).toBe(127);
    box.write('one/group', box.read('stranger.pub').replace(/\S+\n/, 'admin\n'));
    expect((await ssh('capsule@one.test', 'echo admin')).stdout).toBe('admin\n');
    expect((await ssh('-o', 'PubkeyAuthentication=no', 'capsule@one.test')).stderr).toContain(
      'Permission denied (publickey)',
    );
    expect((await ssh('-tt', 'capsule@one.test')).stderr).toContain('PTY allocation request failed');
    expect((await ssh('-W', 'localhost:22', 'capsule@one.test')).status).toBe(255);
  });

  test('a program is stopped at its time limit; an idle visitor is dropped, and reconnects unnoticed', async () => {
    const box = sandbox();
    box.write('one/content/main.gmi', 'front');
    box.write('one/commands', 'tpl\n');
    program(box, 'slow', `sleep 1000 & echo $! >${box.path('pid')}; wait`);
    const limits = { idleSeconds: 1, silenceSeconds: 1, commandSeconds: 60 };
    const server = await serveCapsules({
      hostKey: generateKey().text,
      at: { host: '127.0.0.1', port: 0 },
      capsules: [new CapsuleFolder(box.path('one'))],
      limits,
    });
    box.cleanups.push(() => server.close());
    const pool = poolFor(box);
    const visit = (command) =>
      new CapsuleClient(pool).visit(parseAddress(`ssh -p ${server.port} capsule@127.0.0.1 ${command}`), {
        signal: never,
      });
    expect(await visit('slow')).toMatchObject({ status: 1, stderr: 'it was silent for 1 seconds\n' });
    const [first] = pool.connections;
    await visit('');
    expect(pool.connections).toEqual([first]);
    await first.closed;
    expect(String((await visit('')).body)).toBe('front');
    expect(isAlive(Number(box.read('pid')))).toBe(false);
  });
});

describe('the pane', () => {
  test('a git link is shown whole and copied, and nothing is requested for it', async () => {
    const { box, server } = await withCapsules();
    const link = 'git clone capsule@one.test:/repo';
    box.write('one/content/main.gmi', `=> ${link}\n=> rsync -a capsule@one.test:/x .; rm -rf ~\n`);
    const deck = await openDeck(box);
    deck.press('5', 'o', 'one.test', 'Enter');
    await deck.sees(`[1] ${link}`);
    deck.press('j', 'Enter');
    await deck.sees('Not a capsule');
    deck.press('y');
    await expect.poll(() => deck.clipboard).toBe(link);
    deck.press('j', 'Enter');
    await deck.sees('is shell syntax');
    expect(server.stdout.trim().split('\n')).toHaveLength(1);
  });

  test("the demo's capsule shows links, a form, a redirect and a download", async () => {
    const deck = await openDeck(sandbox(), ['demo'], { columns: 80, rows: 24 });
    deck.press('5', 'b', 'Enter');
    await deck.sees(/key \S{8}[\s\S]*The demo capsule[\s\S]*\[1\] A page/);
    deck.press('j', 'j', 'Enter');
    await deck.sees(/name +Anonymous[\s\S]*message +Hello!/);
    deck.press('C-u', 'Ada $HOME', 'Enter');
    await deck.sees('• name Ada $HOME');
    deck.press('h', 'f', '3', 'Enter');
    await deck.sees(/redirected from ssh capsule@capsule.demo moved[\s\S]*│ Nothing that a capsule/);
    deck.press('h', 'f', '4', 'Enter');
    await deck.sees('~/poem.txt');
    deck.press('Enter');
    await deck.sees('Saved ~/poem.txt');
    deck.press('Tab', 'Enter');
    await deck.sees('Not a capsule');
    deck.press('y');
    await expect.poll(() => deck.clipboard).toBe('https://www.openssh.com/');
    deck.press('p', 'r');
    await deck.sees(/PRIVATE +throwaway key/);
  });

  test('input, find, cancel, countdown, failure, history, a large answer and a new identity', async () => {
    const { box } = await withCapsules();
    box.write(
      'one/bin/gemini',
      `#!/bin/sh\ncase $1 in *\\?*) echo "asked \${1#*\\?}"; seq 200;; *) echo '10 Search for' >&2; exit 10;; esac\n`,
      0o755,
    );
    for (const [name, script] of Object.entries({
      slow: 'sleep 20',
      busy: 'exit 40',
      broken: 'echo "# Oh no" >&2; exit 9',
      who: 'echo "$IDENT"',
      wide: `printf '# Wide\\n\\140\\140\\140\\n%0150dfar-end\\n' 0`,
      large: 'yes | head -c 9000000',
    }))
      program(box, name, script);
    const deck = await openDeck(box);
    const open = (address) => deck.press('o', address, 'Enter');
    deck.press('5');
    open('ssh capsule@one.test wide');
    await deck.sees('000…');
    deck.press('>', '>', '>');
    await deck.sees('0far-end');
    open('one.test/search');
    await deck.sees('Search for');
    deck.enter('a b');
    await deck.sees('asked a%20b');
    deck.press('/', '177', 'Enter');
    await deck.sees('│ 177');
    for (const [name, shown] of [
      ['slow', 'loading…'],
      ['busy', /trying again in \d s/],
    ]) {
      open(`ssh capsule@one.test ${name}`);
      await deck.sees(shown);
      deck.press('Escape');
      await deck.stopsSeeing('esc cancels');
    }
    open('ssh capsule@one.test broken');
    await deck.sees(/status 9[\s\S]*Oh no/);
    open('ssh capsule@one.test large');
    await deck.sees('too large to show');
    deck.press('C-u', 'big', 'Enter');
    await deck.sees('Saved ~/big');
    expect(box.read('home/big')).toHaveLength(9_000_000);
    open('ssh capsule@one.test who');
    const [key] = await deck.sees(/AAAA\S+/);
    deck.press('i');
    await deck.sees('lasting key');
    deck.press('r');
    await deck.sees('Reset the identity?');
    deck.press('y', 'H', 'who', 'Enter');
    await until(() => deck.shows('AAAA') && !deck.shows(key));
    expect(box.read('home/.local/state/sshdeck/history.json')).not.toContain('a%20b');
  });

  test('a link to an ordinary service needs a yes, and can be opened in a shell', async () => {
    const { box } = await withCapsules();
    const sshd = (await startSshd(box)).addHost('web');
    box.write('one/content/main.gmi', '=> ssh tester@web tty\n');
    const deck = await openDeck(box);
    deck.press('5', 'o', 'one.test', 'Enter');
    await deck.sees('[1]');
    deck.press('j', 'Enter');
    await deck.sees('with your own keys');
    deck.press('n', '!');
    await deck.sees('Service  ssh tester@web tty');
    expect(sshd.logins).toBe(0);
    deck.press('Enter');
    await deck.sees('/dev/pts/');
  });
});
