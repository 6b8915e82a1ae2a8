import { Refusal } from '../errors.js';
import { PLATFORM_SETTINGS, readSetting, SETTINGS, type Environment } from './settings.js';

export type IdentityChoice = { kind: 'managed'; clientId: string } | { kind: 'developer' };

/** Decided from the settings rather than by trying one after another, so that Azure never falls back to a guess. */
export function chooseIdentity(env: Environment): IdentityChoice {
  const isOnAzure = Object.values(PLATFORM_SETTINGS).every((name) => readSetting(env, name) !== undefined);
  if (!isOnAzure) return { kind: 'developer' };
  const clientId = readSetting(env, SETTINGS.clientId);
  if (clientId === undefined) {
    throw new Refusal(
      `${SETTINGS.clientId} is not set. Set it to the client id of the app's managed identity.`,
    );
  }
  return { kind: 'managed', clientId };
}
