import { jest } from '@jest/globals';
import mongoose from 'mongoose8';
import { mongooseRules } from './mongoose.js';

// Nest's module imports Mongoose by its name, under which version 9 is installed.
jest.unstable_mockModule('mongoose', () => ({
  ...mongoose,
  createConnection: mongoose.createConnection.bind(mongoose),
  default: mongoose,
}));
mongooseRules(8, mongoose, await import('@nestjs/mongoose'));
