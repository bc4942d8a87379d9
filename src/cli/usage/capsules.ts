import type { Command } from 'commander';
import { action, withListening, withRoute } from './shared';

export function defineCapsuleCommands(program: Command): void {
  const capsule = program.command('capsule').description('visit or publish SSH capsules');
  withRoute(capsule.command('get <address...>'), '-p')
    .description("print a capsule's answer, following redirects")
    .option('--private', 'use a throwaway key')
    .action(action(async () => (await import('../commands/capsule')).get));
  withListening(capsule.command('serve <folders...>'))
    .description('publish capsules; a new folder gets a starter')
    .option('--keyless', 'let in visitors who have no key too')
    .action(action(async () => (await import('../commands/capsule-serve')).serve));
}
