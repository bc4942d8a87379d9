import { describe, expect, test } from 'vitest';
import { parseDestination, parseRemoteTarget } from '../../src/ssh/destination';

describe('destinations', () => {
  test.each([
    ['web', { host: 'web' }],
    ['me@corp@web:2200', { host: 'web', user: 'me@corp', port: 2200 }],
    ['[::1]', { host: '::1' }],
    ['me@fe80::1', { host: 'fe80::1', user: 'me' }],
    ['ssh://a%40b@[::1]:2200', { host: '::1', user: 'a@b', port: 2200 }],
  ])('%s', (text, destination) => expect(parseDestination(text)).toEqual(destination));

  test.each(['-oProxyCommand=x', '$(id)', 'a;b', '`id`@web', 'web:0', ''])('%j is refused', (text) => {
    expect(() => parseDestination(text)).toThrow(/not a/);
  });

  test.each([
    ['web:', 'web', ''],
    ['me@[::1]:a:b', '::1', 'a:b'],
    ['sftp://web:2200//etc/my%20file', 'web', '/etc/my file'],
    ['./a:b', undefined, undefined],
    [':a', undefined, undefined],
  ])('%s is read as scp reads it', (text, host, path) => {
    const target = parseRemoteTarget(text);
    expect([target?.destination.host, target?.path]).toEqual([host, path]);
  });
});
