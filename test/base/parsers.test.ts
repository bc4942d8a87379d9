// Properties of the small parsers. The larger ones have theirs beside their other tests.
import { createPrivateKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fromKey } from '../../src/base/byte-path';
import { Failure } from '../../src/base/errors';
import { parseRate } from '../../src/base/format';
import { escapeWord, splitShellLine } from '../../src/capsule/shell-words';
import { asidePath, parsePartialName, partialPath } from '../../src/files/partial-name';
import { POSIX_PATHS } from '../../src/files/paths';
import { Journal } from '../../src/files/resume/journal';
import { restoreSequences } from '../../src/shell/snapshot';
import { formatForwardEnd, parseForward } from '../../src/ssh/config/forwards';
import { formatDestination, parseDestination, parseRemoteTarget } from '../../src/ssh/destination';
import { readKeyFile } from '../../src/ssh/keys/key-file';
import { parsePrivateKey, publicHalf } from '../../src/ssh/keys/private-key';
import { formatPublicKey, parsePublicKey } from '../../src/ssh/keys/public-key';
import { fromSshuttle } from '../../src/tunnels/from-sshuttle';
import { onMessages, withLength } from '../../src/tunnels/subnet/dns-messages';
import { formatSubnet, parseNameservers, parseRoutes, parseSubnet } from '../../src/tunnels/subnet/network';
import { sandbox } from '../support';
import { check, damaged, textFrom } from '../support/arbitraries';

/** What `parse` returns, or undefined if it refuses with a message for the user. Any other error is a bug. */
function unlessRefused(parse) {
  try {
    return parse();
  } catch (error) {
    expect(error).toBeInstanceOf(Failure);
    return undefined;
  }
}

describe('what the user types', () => {
  const address = textFrom(
    'web',
    'me@',
    ':',
    '22',
    '[',
    '::1',
    ']',
    'ssh://',
    '/',
    '%41',
    '%',
    '-',
    '$(',
    ' ',
  );

  test('a destination is refused, or is safe for a shell and reads back as it is shown', () => {
    check(address, (text) => {
      const destination = unlessRefused(() => parseDestination(text));
      if (!destination) return;
      expect(destination.host).not.toMatch(/^-|[\s$`'";|&<>]/);
      if (/[/[\]]/.test(`${destination.user}${destination.host}`)) return;
      expect(parseDestination(formatDestination(destination))).toEqual(destination);
    });
  });

  test('a path after a host is kept whole', () => {
    check(fc.string({ unit: 'binary' }), (path) => {
      expect(parseRemoteTarget(`me@web:${path}`)).toEqual({ destination: { host: 'web', user: 'me' }, path });
    });
  });

  test('a forward is refused, or reads back as it is shown', () => {
    const text = textFrom('80', '80:', ':', 'db:', '0', '65536', '[::1]:', '/run/socket', '*:', 'http');
    check(fc.tuple(text, fc.constantFrom('L', 'R', 'D')), ([text, kind]) => {
      const forward = unlessRefused(() => parseForward(text, kind));
      if (!forward) return;
      const ends = Object.values(forward);
      if (ends.some(({ path, host }) => /[[\]]/.test(path ?? host) || path?.includes(':'))) return;
      expect(parseForward(ends.map(formatForwardEnd).join(':'), kind)).toEqual(forward);
    });
  });

  test('a subnet is refused, or reads back as it is shown', () => {
    const text = textFrom('10.0.0.0', '10', '/8', '/33', 'fd00::', '[', ']', ':80', '-90', 'db', '.', ';');
    check(text, (text) => {
      const subnet = unlessRefused(() => parseSubnet(text));
      if (!subnet) return;
      expect(subnet.host).toMatch(/^[\w.:-]+$/);
      expect(parseSubnet(formatSubnet(subnet))).toEqual(subnet);
    });
  });

  test('a rate is refused, or is a number of bytes', () => {
    check(textFrom('1', '0', '.', '5', 'k', 'M', 'B', '/s', ' ', '-', 'e9'), (text) => {
      expect(parseRate(text) ?? 0).toSatisfy((rate) => Number.isFinite(rate) && rate >= 0);
    });
  });

  test("the words of a capsule's command survive escaping, and other text is split or refused", () => {
    const word = textFrom('a', ' ', '\\', "'", '"', '$', '`', '#', '<<', 'END', ';', '\t');
    check(fc.array(word), (words) => {
      unlessRefused(() => splitShellLine(words.join(' ')));
      expect(splitShellLine(words.map(escapeWord).join(' '))).toEqual({ words });
    });
  });
});

describe('files', () => {
  test("sshuttle's arguments give valid subnets and never its password, or else a reason", () => {
    const box = sandbox();
    const line = textFrom(
      '-r ',
      'me:secret@web',
      '-x ',
      '10/8',
      '--dns',
      '--sub',
      '=',
      '@args',
      '-e ',
      'ssh',
      '"',
    );
    check(fc.array(line, { maxLength: 4 }), (lines) => {
      const { entries, skipped } = fromSshuttle(box.write('args', lines.join('\n')), box.home);
      expect(entries.length + skipped.length).toBeGreaterThan(0);
      for (const { host = '', subnets = [], exclude = [] } of entries) {
        expect(host).not.toMatch(/^me:secret@/);
        for (const subnet of [...subnets, ...exclude]) parseSubnet(subnet);
      }
    });
  });

  test('a damaged key file is read as some key or as none', () => {
    const box = sandbox();
    const der = Buffer.from('302e020100300506032b657004220420'.padEnd(96, '7'), 'hex');
    const pkcs8 = createPrivateKey({ key: der, type: 'pkcs8', format: 'der' }).export({
      type: 'pkcs8',
      format: 'pem',
    });
    const text = readFileSync('test/fixtures/v1/data/serve_host_key', 'utf8');
    const publicKey = publicHalf(parsePrivateKey(text));
    check(fc.oneof(...[text, pkcs8, formatPublicKey(publicKey)].map(damaged)), (bytes) => {
      const file = unlessRefused(() => readKeyFile(box.write('key', bytes, 0o600)));
      const privateKey = file?.privateText && parsePrivateKey(file.privateText);
      for (const key of [file?.publicKey, privateKey && publicHalf(privateKey)])
        if (key?.type === 'ssh-ed25519') expect(parsePublicKey(formatPublicKey(key)).blob).toEqual(key.blob);
    });
  });

  test('a damaged journal is read for what it still has', () => {
    const box = sandbox();
    const sample = readFileSync('test/fixtures/v1/state/resume/record.journal');
    const line = fc.tuple(fc.constantFrom('in', 'done', 'moved'), fc.jsonValue(), fc.jsonValue());
    const withOddLine = line.map((line) => `${sample}\n${JSON.stringify(line)}\n`);
    check(fc.oneof(damaged(sample), withOddLine), (content) => {
      const journal = unlessRefused(() => new Journal(box.write('journal', content)));
      for (const path of ['in', 'done', 'moved'].flatMap((kind) => journal?.paths(kind) ?? []))
        expect(journal.isDone(path, { size: -1, mtime: 0 }, { kind: 'file', size: -2 })).toBe(false);
    });
  });

  test("a partial file's name is recognised, fits any disk, and stays in its folder", () => {
    const name = fc.string({ unit: 'binary', minLength: 1, maxLength: 80, size: 'max' });
    check(fc.tuple(name, fc.option(fc.nat(), { nil: undefined })), ([text, variant]) => {
      const target = Buffer.from(`/folder/x${text.replace(/[/\0]/g, '')}`);
      const partial = partialPath(POSIX_PATHS, target, '0123abcd', variant);
      for (const path of [partial, asidePath(POSIX_PATHS, partial, target)]) {
        expect(POSIX_PATHS.parent(path)).toEqual(fromKey('/folder'));
        expect(POSIX_PATHS.name(path).length).toBeLessThanOrEqual(255);
        expect(parsePartialName(POSIX_PATHS.name(path)).tag).toBe('0123abcd');
      }
    });
  });
});

describe('what a server sends', () => {
  test('only networks come of its routes, and only addresses of its resolv.conf', () => {
    const routes = `eth0\t0000A8C0\t00000000\t0001\t0\t0\t0\t00FFFFFF\t0\t0\t0\n${'fd'.padEnd(32, '0')} 40 0\n`;
    check(damaged(`${routes}nameserver 10.0.0.1\nnameserver fe80::1%eth0\n`), (bytes) => {
      for (const network of parseRoutes(bytes.toString())) parseSubnet(network);
      for (const address of parseNameservers(bytes.toString())) expect(isIP(address)).not.toBe(0);
    });
  });

  test('DNS messages come out whole, however the stream is cut up', () => {
    const message = fc.uint8Array({ minLength: 12, maxLength: 300 }).map((bytes) => Buffer.from(bytes));
    check(fc.tuple(fc.array(message), fc.integer({ min: 1, max: 50 })), ([messages, step]) => {
      const stream = new PassThrough();
      const received = [];
      onMessages(stream, (each) => received.push(each));
      const all = Buffer.concat(messages.map(withLength));
      for (let at = 0; at < all.length; at += step) stream.emit('data', all.subarray(at, at + step));
      expect(received).toEqual(messages);
    });
  });

  test("whatever tmux says of a pane, the sequences that restore it are in proportion to tmux's answer", () => {
    const line = textFrom('1,', '0,', '80,', '-1,', '999999999,', '\x1b[1m', '\x0e', 'text', '\\033', ' ');
    check(fc.array(fc.array(line, { maxLength: 3 }), { maxLength: 8 }), (answers) => {
      expect(restoreSequences(answers).length).toBeLessThan(100_000);
    });
  });
});
