# frozen_string_literal: true

# Every page but Devise's.
class PagesController < ApplicationController
  AUTHORS = { '1' => 'alice', '2' => 'bob' }.freeze
  cattr_reader :stored, default: []

  def front
    render plain: "Hello, #{current_user&.username || 'stranger'}"
  end

  def form
    render inline: '<%= csrf_meta_tags %><%= alert %><%= notice %>'
  end

  def add_comment
    authenticate_user!
    text = params[:text]
    return redirect_back(fallback_location: '/', alert: "Too short: #{text}") if text.length < 10

    stored << "#{current_user.username}: #{text}"
    redirect_to '/form', notice: 'Saved'
  end

  def comments
    render json: stored
  end

  def post
    author = AUTHORS[params[:id]]
    author ? render(json: { author: { username: author } }) : head(:not_found)
  end

  def download
    session[:downloaded] = true
    send_file ENV.fetch('DOWNLOAD')
  end

  def sign_ins
    render json: User.find_by(username: 'alice').sign_in_count
  end
end
