import * as nest from '@nestjs/mongoose';
import mongoose from 'mongoose';
import { mongooseRules } from './mongoose.js';

mongooseRules(9, mongoose, nest);
