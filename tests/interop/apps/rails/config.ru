# frozen_string_literal: true

# A guest book with Devise's own controllers and views.

require 'rails'
require 'active_record/railtie'
require 'action_controller/railtie'
require 'devise'

ENV['DATABASE_URL'] = "sqlite3:#{__dir__}/db.sqlite3"

# It loads config/initializers, where the recipe's file is.
class Site < Rails::Application
  config.load_defaults 6.1
  config.root = __dir__
  config.eager_load = false
  config.cache_classes = true
  config.logger = Logger.new($stderr)
  config.log_level = :info
  config.secret_key_base = ENV.fetch('SECRET')
  config.action_dispatch.cookies_serializer = :json
  config.session_store :cookie_store, key: '_guest_book_session'
end

Devise.setup do |config|
  require 'devise/orm/active_record'
  config.stretches = 1
  config.authentication_keys = [:username]
end

Site.initialize!

ActiveRecord::Schema.define do
  create_table :users do |table|
    table.string :username, :email, :encrypted_password, :current_sign_in_ip, :last_sign_in_ip
    table.datetime :remember_created_at, :current_sign_in_at, :last_sign_in_at
    table.integer :sign_in_count, default: 0
  end
end

%w[alice troll].each do |name|
  User.create!(username: name, email: "#{name}@site.example", password: ENV.fetch('PASSWORD'))
end

run Site
