import type { DatabaseKind } from '../database/database.js';
import { parseAddress } from './address.js';
import { connect } from './connection.js';

export const kind: DatabaseKind = { parseAddress, connect };
