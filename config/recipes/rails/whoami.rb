# frozen_string_literal: true

# Tells quietgate who is logged in, at GET /whoami.
#
# It is no controller and does not go through Warden's hooks, so it uses up no flash
# message, counts no sign-in and renews no session.
module Whoami
  # The Devise scope of your visitors: :user for `devise_for :users`.
  SCOPE = :user
  # Bans take the first of these that a user has. No two users may share it.
  NAMES = %i[username login email].freeze

  class << self
    def call(env)
      request = ActionDispatch::Request.new(env)
      user = current_user(request)
      request.session_options[:skip] = true
      request.cookie_jar.commit!
      body = { username: user && name_of(user) }.to_json
      headers = { 'Content-Type' => 'application/json', 'Cache-Control' => 'no-store' }
      Rack::Response.new(body, 200, headers).finish
    end

    private

    def current_user(request)
      model = Devise.mappings.fetch(SCOPE).to
      user = from_session(model, request.session) || from_remember_cookie(model, request.cookie_jar)
      user if user&.active_for_authentication?
    end

    def from_session(model, session)
      key = session["warden.user.#{SCOPE}.key"]
      user = key && model.serialize_from_session(*key)
      last_request = session["warden.user.#{SCOPE}.session"]&.[]('last_request_at')
      user unless last_request.is_a?(Integer) && user.try(:timedout?, Time.at(last_request).utc)
    end

    def from_remember_cookie(model, cookies)
      return unless model.respond_to?(:serialize_from_cookie)

      token = cookies.signed[model.rememberable_options.fetch(:key, "remember_#{SCOPE}_token")]
      token && model.serialize_from_cookie(*token)
    end

    # To call a user with no name anonymous would let them past every ban.
    def name_of(user)
      NAMES.lazy.map { |name| user.try(name) }.find(&:present?) ||
        raise("the user has none of #{NAMES}: change NAMES in #{__FILE__}")
    end
  end
end

Rails.application.routes.prepend { get '/whoami', to: Whoami }
